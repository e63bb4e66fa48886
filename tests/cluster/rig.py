"""One control plane for all the tests, and a namespace and a daemon for each."""

import atexit
import contextlib
import functools
import os
import tempfile
import unittest
from collections.abc import Callable
from pathlib import Path
from typing import Any

from control_plane import FOR_PODS, ROOT, ControlPlane, Json, Kubelet, Server, eventually, path, target, workload

BINARY = Path(os.environ.get("PROVISIOND_BINARY", ROOT / "target/debug/provisiond")).resolve()


@functools.cache
def shared_cluster() -> ControlPlane:
    stack = contextlib.ExitStack()
    atexit.register(stack.close)
    cluster = stack.enter_context(ControlPlane())
    # Without the HPA's controller, an autoscaler is only a claim on its target.
    stack.enter_context(cluster.manager([*FOR_PODS, "statefulset"], {"kube-api-qps": 1000}))
    stack.callback(setattr, Kubelet(cluster), "is_stopped", True)
    cluster.define_objects()
    return cluster


def has_reason(pool: Json, code: str) -> bool:
    return any(reason["code"] == code for reason in (pool["decision"] or {}).get("reasons", []))


class ClusterTest(unittest.TestCase):
    daemon: Server

    def setUp(self) -> None:
        self.cluster = shared_cluster()
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.namespace = self.cluster.namespace(self._testMethodName[5:45].replace("_", "-").strip("-"))

    def create(self, plural: str, body: Json) -> Any:
        return self.cluster.call("POST", path(self.namespace, plural), body)

    def get(self, plural: str, name: str = "web") -> Any:
        return self.cluster.call("GET", path(self.namespace, plural, name))

    def edit(self, plural: str, name: str = "web", **spec: Any) -> None:
        self.cluster.call("PATCH", path(self.namespace, plural, name), {"spec": spec})

    def delete(self, plural: str, name: str = "web") -> None:
        self.cluster.call("DELETE", path(self.namespace, plural, name))

    def deploy(self, replicas: int, name: str = "web") -> None:
        self.create("deployments", workload(name, replicas))

    def add_hpa(self, scales: Json | None = None) -> None:
        spec = {"scaleTargetRef": scales or target("web"), "maxReplicas": 50}
        self.create("horizontalpodautoscalers", {"metadata": {"name": "by-cpu"}, "spec": spec})

    def replicas(self, name: str = "web", plural: str = "deployments") -> int:
        return int(self.get(plural, name)["spec"]["replicas"])

    def wait_for_replicas(self, count: int, name: str = "web", plural: str = "deployments") -> None:
        eventually(f"{name} to be set to {count}", lambda: self.replicas(name, plural) == count)

    def ask(self, method: str, route: str, body: Any = None) -> Any:
        token = self.folder / "admin-token"
        return self.daemon.call(method, route, body, token.read_text() if token.exists() else "")

    def pool(self, name: str, holds: Callable[[Json], object] = lambda _: True) -> Json:
        def look() -> Json | None:
            pool: Json = self.ask("GET", f"/v1/pools/{name}")
            return pool if pool["executors"] and holds(pool) else None

        try:
            return eventually(f"a certain state of {name}", look)
        except TimeoutError as error:
            raise AssertionError(self.ask("GET", f"/v1/pools/{name}")) from error

    def let_executor_work(self, name: str, attempts: int = 4) -> Json:
        before = self.pool(name)["executors"][0]["attempts"]
        return self.pool(name, lambda pool: pool["executors"][0]["attempts"] >= before + attempts)
