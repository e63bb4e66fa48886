"""Each file in deploy/, through the checker of the system that reads it."""

import json
import re
import shutil
import subprocess
import tempfile
import unittest
from pathlib import Path
from typing import Any

import yaml
from harness import BINARY, POOL, ROOT, eventually, running

DEPLOY = ROOT / "deploy"


def run(*command: object) -> str:
    words = [str(word) for word in command]
    done = subprocess.run(words, capture_output=True, text=True, check=False)
    assert done.returncode == 0, f"{words}\n{done.stdout}{done.stderr}"
    return done.stdout + done.stderr


class Deploy(unittest.TestCase):
    def setUp(self) -> None:
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))

    def write(self, name: str, text: str) -> Path:
        (self.folder / name).write_text(text)
        return self.folder / name

    def check_configuration(self, text: str) -> None:
        for token in ("admin-token", "read-token"):
            self.write(token, token)
        self.write("database-url", "postgres://provisiond@database/provisiond")
        said = run(BINARY, "check", "--config", self.write("provisiond.toml", text))
        self.assertIn("1 pool, 1 in dry run", said)

    def render(self, overlay: str) -> dict[str, Any]:
        """The overlay's objects by kind, validated."""
        rendered = self.folder / f"{overlay}.yaml"
        run("kustomize", "build", DEPLOY / "kubernetes" / overlay, "-o", rendered)
        self.assertNotIn("WARN", run("kubernetes-validate", "--strict", rendered))
        objects = {one["kind"]: one for one in yaml.safe_load_all(rendered.read_text())}
        self.check_configuration(objects["ConfigMap"]["data"]["provisiond.toml"])
        pod = objects["Deployment"]["spec"]["template"]["spec"]
        mounted = {mount["name"] for mount in pod["containers"][0]["volumeMounts"]}
        self.assertEqual(mounted, {volume["name"] for volume in pod["volumes"]})
        self.assertIn(objects["ConfigMap"]["metadata"]["name"], json.dumps(pod["volumes"]))
        return objects

    def test_kubernetes(self) -> None:
        self.assertIn("PersistentVolumeClaim", self.render("base"))
        failover = self.render("failover")
        self.assertEqual(failover["Deployment"]["spec"]["replicas"], 2)
        self.assertNotIn("persistentvolumeclaim", json.dumps(failover).lower())

    def test_keda(self) -> None:
        objects = self.render("keda")
        self.assertFalse({"Role", "RoleBinding"} & objects.keys())
        spec = yaml.safe_load((DEPLOY / "kubernetes/keda/scaled-object.yaml").read_text())["spec"]
        port = int(spec["triggers"][0]["metadata"]["scalerAddress"].rpartition(":")[2])
        self.assertIn(port, [one["port"] for one in objects["Service"]["spec"]["ports"]])
        # KEDA hands `behavior` to an autoscaler, for which there is a schema.
        autoscaler = {
            "apiVersion": "autoscaling/v2",
            "kind": "HorizontalPodAutoscaler",
            "metadata": {"name": "web"},
            "spec": {
                "scaleTargetRef": {"kind": "Deployment", "name": "web"},
                "maxReplicas": spec["maxReplicaCount"],
                **spec["advanced"]["horizontalPodAutoscalerConfig"],
            },
        }
        run("kubernetes-validate", "--strict", self.write("hpa.yaml", yaml.safe_dump(autoscaler)))

    def test_containers(self) -> None:
        run("hadolint", ROOT / "Dockerfile")
        compose = DEPLOY / "compose"
        run("check-jsonschema", "--builtin-schema", "compose-spec", compose / "compose.yaml")
        self.check_configuration((compose / "provisiond.toml").read_text())
        shutil.copy(DEPLOY / "prometheus/alerts.yml", self.folder)
        run("promtool", "check", "config", shutil.copy(compose / "prometheus.yml", self.folder))

    def test_systemd(self) -> None:
        text = (DEPLOY / "systemd/provisiond.service").read_text()
        text = text.replace("/usr/local/bin/provisiond", str(BINARY))
        unit = self.write("provisiond.service", text)
        # A misspelt key is only a remark, with status 0.
        self.assertNotIn(unit.name, run("systemd-analyze", "verify", unit))
        run("systemd-analyze", "security", "--offline=true", "--threshold=20", unit)

    def test_alerts(self) -> None:
        run("promtool", "test", "rules", DEPLOY / "prometheus/alerts.test.yml")

    def test_every_metric_and_warning_that_is_named_exists(self) -> None:
        panels = json.loads((DEPLOY / "grafana/provisiond.json").read_text())["panels"]
        queries = [target["expr"] for panel in panels for target in panel["targets"]]
        rules = [{"record": f"panel{index}", "expr": own} for index, own in enumerate(queries)]
        groups = json.dumps({"groups": [{"name": "panels", "rules": rules}]})
        run("promtool", "check", "rules", self.write("panels.yml", groups))

        text = (DEPLOY / "prometheus/alerts.yml").read_text() + "\n".join(queries)
        named = set(re.findall(r"provisiond_\w+", text))
        self.assertGreater(len(named), 20)
        executor = 'pools.web.executors = [{ type = "command", command = ["true"] }]'
        # The error budget is exported once a window has ended, so the window is short.
        pool = POOL.replace("probability =", 'window = "1m", probability =')
        jobs = 'pools.jobs.classes.all.objectives.wait = { within = "1m", probability = 0.9 }'
        with running(f"{pool}pools.web.max_replicas = 2\n{executor}\n{jobs}") as daemon:
            waits = {"arrival_rate": 500, "objectives": {"wait": {"mean": 1, "attainment": 0.95}}}
            figures = {"arrival_rate": 500, "response_time": 0.2, "attainment": 0.9}
            # These take a damaged state or a cluster; tests/daemon/durability.rs and tests/cluster find them.
            missing = named - {"provisiond_set_aside_records", "provisiond_kubernetes_watch_up"}

            def all_are_exported() -> bool:
                observation = {"pool": "web", "ready": 2, "classes": {"browse": figures}}
                queue = {"pool": "jobs", "ready": 2, "classes": {"all": waits}}
                for each in (observation, queue):
                    daemon.call("POST", "/v1/observations", each)
                missing.difference_update(re.findall(r"(?m)^\w+", daemon.call("GET", "/metrics")))
                return not missing

            try:
                eventually("the metrics", all_are_exported)
            finally:
                self.assertEqual(missing, set())
            codes = json.loads(daemon.call("GET", "/openapi.json"))["components"]["schemas"]
        for code in "|".join(re.findall(r'code=~?"(.*?)"', text)).split("|"):
            self.assertIn(f'"{code}"', json.dumps(codes["ReasonCode"]))
