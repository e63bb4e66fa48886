"""The `kubernetes` executor of a pool in the file, with the kustomization's Role."""

import json
import subprocess
from pathlib import Path

from control_plane import ROOT, Json, Server, eventually, path, target, workload
from rig import BINARY, ClusterTest, has_reason

CUSTOM = "argoproj.io/v1alpha1"


class Executor(ClusterTest):
    def setUp(self) -> None:
        super().setUp()
        self.cluster.run("kubectl", "apply", "-n", self.namespace, "-f", ROOT / "deploy/kubernetes/base/rbac.yaml")
        self.kubeconfig = self.cluster.account(self.namespace, "provisiond")

    def configure(self, scaled: str = "Deployment/web", api_version: str = "apps/v1", startup: str = "1s") -> Path:
        (self.folder / "provisiond.toml").write_text(f"""
            server.listen = "127.0.0.1:0"
            control.interval = "250ms"
            [pools.web]
            startup = "{startup}"
            classes.all = {{ service_time = "100ms", sla = {{ within = "1s", probability = 0.95 }} }}
            [[pools.web.executors]]
            type = "kubernetes"
            kubeconfig = "{self.kubeconfig}"
            namespace = "{self.namespace}"
            target = "{scaled}"
            api_version = "{api_version}"
        """)
        return self.folder / "provisiond.toml"

    def start(self, pinned: int | None, **keys: str) -> None:
        self.daemon = self.enterContext(Server(self.folder, BINARY, "run", "--config", self.configure(**keys)))
        if pinned is not None:
            self.pin(pinned)

    def pin(self, replicas: int) -> None:
        self.ask("PUT", "/v1/pools/web/override", {"mode": "pin", "replicas": replicas, "ttl": 600})

    def executor(self, **expected: object) -> Json:
        found: Json = self.pool("web", lambda pool: expected.items() <= pool["executors"][0].items())["executors"][0]
        return found

    def assert_probe(self, passes: bool, words: str, **keys: str) -> None:
        command = [str(BINARY), "check", "--probe", "--config", str(self.configure(**keys))]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        self.assertIn(words, done.stdout)
        self.assertEqual(done.returncode == 0, passes, done.stdout)

    def allow(self, *rules: tuple[str, str, list[str]]) -> None:
        allowed = [{"apiGroups": [group], "resources": [resource], "verbs": verbs} for group, resource, verbs in rules]
        route = f"/apis/rbac.authorization.k8s.io/v1/namespaces/{self.namespace}/roles/provisiond"
        self.cluster.call("PATCH", route, {"rules": allowed})

    def calls(self, verb: str) -> int:
        made = self.cluster.requests(self.namespace, "provisiond")
        return sum(own["verb"] == verb and "/deployments/" in own["requestURI"] for own in made)

    def warnings(self) -> set[str]:
        decisions = json.dumps(self.ask("GET", "/v1/pools/web/decisions?limit=1000"))
        return {code for code in ("never_ready", "conflict") if f'"{code}"' in decisions}

    def test_going_live_starts_from_the_count_that_runs(self) -> None:
        self.deploy(40)
        self.start(None)
        self.ask("POST", "/v1/observations", {"pool": "web", "classes": {"all": {"arrival_rate": 10}}})
        self.let_executor_work("web", 8)
        self.assertEqual((self.replicas(), self.calls("patch")), (40, 0))

    def test_a_count_is_set_once_and_read_from_a_watch(self) -> None:
        self.deploy(2)
        self.add_hpa(target("web") | {"apiVersion": "example.com/v1"})
        self.start(5)
        self.executor(state="ok", requested=5, ready=5)
        reads = self.calls("get")
        self.let_executor_work("web")
        self.assertEqual((self.calls("get"), self.calls("patch")), (reads, 1))

        self.edit("deployments", replicas=3)
        self.assertIn("from 5 to 3", self.executor(state="conflict")["message"])
        self.wait_for_replicas(5)
        self.pin(0)
        self.executor(requested=0, ready=0)
        self.daemon.kill()
        self.daemon.start()
        self.pin(3)
        self.wait_for_replicas(3)

        self.ask("PUT", "/v1/pools/web/override", {"mode": "pause", "ttl": 600})
        self.let_executor_work("web")
        self.edit("deployments", replicas=8)
        self.executor(state="ok", requested=8)

    def yields_to_a_new_hpa(self) -> None:
        self.deploy(2)
        self.start(5)
        self.executor(state="ok", requested=5, ready=5)
        self.add_hpa()
        self.edit("deployments", replicas=7)
        self.assertIn("by-cpu", self.executor(state="conflict", requested=7)["message"])
        self.assertEqual(self.calls("patch"), 1)
        self.assert_probe(False, "HorizontalPodAutoscaler by-cpu")

        self.edit("deployments", replicas=0)
        self.executor(requested=0)
        self.delete("horizontalpodautoscalers", "by-cpu")
        self.executor(state="stopped_by_other")
        self.assertEqual(self.replicas(), 0)

    def test_an_hpa_is_never_fought(self) -> None:
        self.yields_to_a_new_hpa()

    def test_without_the_right_to_watch(self) -> None:
        scale = ("apps", "deployments/scale", ["get", "patch"])
        self.allow(scale, ("apps", "deployments", ["get"]), ("autoscaling", "horizontalpodautoscalers", ["list"]))
        self.yields_to_a_new_hpa()
        self.allow(scale)
        self.assert_probe(True, "allow `list`")
        self.allow(("apps", "deployments/scale", ["get"]))
        self.assert_probe(False, "403 Forbidden")

    def test_a_rollout_is_told_from_a_crash(self) -> None:
        strategy = {"rollingUpdate": {"maxSurge": 0, "maxUnavailable": 2}}
        self.create("deployments", workload("web", 8, strategy=strategy))
        self.start(8, startup="4s")
        self.executor(ready=8)
        self.edit("deployments", template=workload("web", 8, {"args": ["2"]})["spec"]["template"])
        self.pool("web", lambda pool: has_reason(pool, "rollout"))
        self.pool("web", lambda pool: not has_reason(pool, "rollout"))
        self.assertEqual(self.warnings(), set())
        self.edit("deployments", template=workload("web", 8, {"args": ["3600"]})["spec"]["template"])
        self.pool("web", lambda pool: has_reason(pool, "never_ready"))

    def test_a_stateful_set_starts_one_by_one(self) -> None:
        self.create("statefulsets", workload("web", 1, {"args": ["1.5"]}))
        self.start(6, scaled="StatefulSet/web", startup="4s")
        self.executor(state="ok", ready=6)
        self.assertEqual(self.warnings(), set())

    def test_the_cluster_tells_how_pods_start(self) -> None:
        self.create("deployments", workload("web", 2, {"args": ["3"]}))
        self.create("resourcequotas", {"metadata": {"name": "few"}, "spec": {"hard": {"pods": "2"}}})
        eventually("the pods", lambda: self.get("deployments")["status"]["readyReplicas"] == 2)
        # A quota binds once its status is set, which its own controller can take minutes to do.
        counted = {"status": {"hard": {"pods": "2"}, "used": {"pods": "2"}}}
        self.cluster.call("PATCH", path(self.namespace, "resourcequotas", "few") + "/status", counted)
        self.start(None, startup="auto")
        self.pool("web", lambda pool: 3 <= (pool["state"]["learnt"][0]["startup"] or {})["value"] <= 15)
        self.pin(4)
        self.pool("web", lambda pool: "exceeded quota: few" in str(pool["decision"]))

    def test_a_pod_without_a_node_is_named(self) -> None:
        self.create("deployments", workload("web", 1, {"args": ["3600"]}))
        (pod,) = eventually("the pod", lambda: self.get("pods", "")["items"])
        condition = {"type": "PodScheduled", "status": "False", "reason": "Unschedulable", "message": "no GPU"}
        route = path(self.namespace, "pods", pod["metadata"]["name"])
        self.cluster.call("PATCH", f"{route}/status", {"status": {"conditions": [condition]}})
        self.start(1)
        self.pool("web", lambda pool: has_reason(pool, "cannot_start") and "Unschedulable: no GPU" in str(pool))

    def test_other_kinds_and_wrong_targets(self) -> None:
        self.kubeconfig = self.cluster.kubeconfig
        scale = {"specReplicasPath": ".spec.replicas", "statusReplicasPath": ".status.replicas"}
        schema = {"openAPIV3Schema": {"type": "object", "x-kubernetes-preserve-unknown-fields": True}}
        version = {"name": "v1alpha1", "served": True, "storage": True, "schema": schema}
        spec = {
            "group": "argoproj.io",
            "scope": "Namespaced",
            "names": {"kind": "Rollout", "plural": "rollouts"},
            "versions": [version | {"subresources": {"scale": scale}}],
        }
        definition = {"metadata": {"name": "rollouts.argoproj.io"}, "spec": spec}
        self.cluster.call("POST", "/apis/apiextensions.k8s.io/v1/customresourcedefinitions", definition)
        rollouts = f"/apis/{CUSTOM}/namespaces/{self.namespace}/rollouts"
        rollout = {"apiVersion": CUSTOM, "kind": "Rollout", "metadata": {"name": "web"}, "spec": {}}
        eventually("the definition", lambda: self.cluster.call("POST", rollouts, rollout))
        self.assert_probe(False, "Rollout/web states no replica count", scaled="Rollout/web", api_version=CUSTOM)
        self.assert_probe(False, "has no kind Ghost", scaled="Ghost/web", api_version=CUSTOM)
        self.assert_probe(False, "Secret has no /scale", scaled="Secret/web", api_version="v1")
        self.assert_probe(False, "does not serve apps/v2", api_version="apps/v2")
        self.assert_probe(False, '"web" not found')
        self.deploy(2)
        self.assert_probe(True, "is set to 2 replicas, and may be scaled")
        (owned,) = eventually("its ReplicaSet", lambda: self.get("replicasets", "")["items"])
        self.assert_probe(False, "belongs to Deployment/web", scaled=f"ReplicaSet/{owned['metadata']['name']}")

        self.cluster.call("PATCH", f"{rollouts}/web", {"spec": {"replicas": 2}})
        self.start(5, scaled="Rollout/web", api_version=CUSTOM)
        self.executor(state="ok", requested=5, ready=0)
        self.assertEqual(self.cluster.call("GET", f"{rollouts}/web")["spec"]["replicas"], 5)
