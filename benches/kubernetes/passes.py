"""Times a pass over many steady objects: of the real HPA controller, and then of provisiond.

Both run on one control plane, one after the other, over the same Deployments. Those have no pods.
"""

import argparse
import contextlib
import os
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import metrics_api
from control_plane import (
    LOOPBACK,
    ROOT,
    ControlPlane,
    Json,
    Server,
    eventually,
    path,
    prometheus,
    sla_autoscaler,
    stamp,
    target,
    workload,
)

NAMESPACE = "shop"
REPLICAS = 2
SCRAPE_EVERY = 15
HPA_FLAGS = {
    "HPA, default flags": {},
    "HPA, no rate limit, 1 s period": {
        "kube-api-qps": 100_000,
        "kube-api-burst": 100_000,
        "horizontal-pod-autoscaler-sync-period": "1s",
    },
}


def cpu_seconds(server: Server) -> float:
    fields = Path(f"/proc/{server.process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def mebibytes(server: Server) -> float:
    return int(Path(f"/proc/{server.process.pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 2**20


class Bench:
    def __init__(self, cluster: ControlPlane, count: int, seconds: float) -> None:
        self.cluster, self.seconds = cluster, seconds
        self.names = [f"web-{index}" for index in range(count)]
        self.reads: Counter[str] = Counter()
        metrics_api.register(cluster, "external.metrics.k8s.io", "ExternalMetricValue", self.need)
        cluster.namespace(NAMESPACE)
        for name in self.names:
            cluster.call("POST", path(NAMESPACE, "deployments"), workload(name, REPLICAS))
            status = {"replicas": REPLICAS, "readyReplicas": REPLICAS}
            cluster.call("PATCH", path(NAMESPACE, "deployments", f"{name}/status"), {"status": status})

    def need(self, asked: str) -> list[Json]:
        name = asked.partition("?")[0]
        self.reads[name] += 1
        return [{"metricName": name, "metricLabels": {}, "timestamp": stamp(), "value": str(REPLICAS)}]

    def histograms(self, _: str) -> str:
        """Each pod serves five requests a second, in a tenth of a second each."""
        now, lines = time.monotonic(), []
        parts = [("count", "", 5), ("sum", "", 0.5)]
        parts += [("bucket", f',le="{le}"', rate) for le, rate in ((0.1, 3.2), (0.3, 4.7), (1, 5), ("+Inf", 5))]
        for name in self.names:
            for pod in range(REPLICAS):
                labels = f'namespace="{NAMESPACE}",job="{name}",pod="{name}-{pod}"'
                lines += [f"request_seconds_{part}{{{labels}{more}}} {rate * now}\n" for part, more, rate in parts]
        return "".join(lines)

    def measure(self, label: str, account: str, visits: Callable[[], int], own: Server, *sources: Server) -> None:
        servers = [own, self.cluster.api_server, self.cluster.etcd, *sources]

        def counters() -> list[float]:
            requests = len(self.cluster.requests(NAMESPACE, account))
            return [requests, visits(), time.monotonic(), *map(cpu_seconds, servers)]

        before = counters()
        time.sleep(self.seconds)
        requests, visited, seconds, cpu, api, etcd, *source = (b - a for a, b in zip(before, counters(), strict=True))
        passes = visited / len(self.names)
        cpus = [f"{used / passes:.2f} s" for used in (cpu, api + etcd, *source)] + ["-"] * (not source)
        cells = [label, f"{seconds / passes:.1f} s", f"{requests / passes:.0f}", *cpus, f"{mebibytes(own):.0f} MiB"]
        print(f"| {' | '.join(cells)} |", flush=True)

    def hpa(self) -> None:
        cluster = self.cluster
        for name in self.names:
            metric = {"metric": {"name": name}, "target": {"type": "AverageValue", "averageValue": "1"}}
            metrics = [{"type": "External", "external": metric}]
            spec = {"scaleTargetRef": target(name), "maxReplicas": 100, "metrics": metrics}
            body = {"metadata": {"name": name}, "spec": spec}
            cluster.call("POST", path(NAMESPACE, "horizontalpodautoscalers"), body)
        # An account of its own, so that its requests can be counted.
        cluster.call("POST", path(NAMESPACE, "serviceaccounts"), {"metadata": {"name": "hpa"}})
        binding = ["hpa", "--clusterrole=cluster-admin", f"--serviceaccount={NAMESPACE}:hpa"]
        cluster.run("kubectl", "create", "clusterrolebinding", *binding)
        for label, flags in HPA_FLAGS.items():
            self.reads.clear()
            with cluster.manager(["horizontalpodautoscaling"], flags, cluster.account(NAMESPACE, "hpa")) as manager:
                eventually("a first pass", lambda: len(self.reads) == len(self.names), patience=600)
                self.measure(label, "hpa", lambda: sum(list(self.reads.values())), manager)
        cluster.call("DELETE", path(NAMESPACE, "horizontalpodautoscalers"))

    def provisiond(self, binary: Path, source: Server, interval: str) -> None:
        folder = self.cluster.folder / interval
        folder.mkdir()
        values = {"interval": interval, "prometheus": {"url": source.url(), "extraConfig": 'timeout = "10s"'}}
        with self.cluster.install(binary, NAMESPACE, folder, values) as daemon:
            token = (folder / "read-token").read_text()

            def all_steer() -> bool:
                time.sleep(5)
                objects = self.cluster.call("GET", path(NAMESPACE, "slaautoscalers"))["items"]
                has_started = daemon.call("GET", "/v1/status", token=token)["loop"]["ticks"] > 4 * len(self.names)
                return has_started and all(own["status"]["conditions"][0]["reason"] == "Steering" for own in objects)

            def readings() -> int:
                """Only those in which every query was answered."""
                pools: list[Json] = []
                after = ""
                while after is not None:
                    page = daemon.call("GET", f"/v1/pools?limit=1000&after={after}", token=token)
                    pools, after = pools + page["pools"], page.get("next")
                return sum(pool["source"]["readings"] - pool["source"]["failures"] for pool in pools)

            eventually("every object to steer", all_steer, patience=600)
            self.measure(f"provisiond, {interval} interval", "provisiond", readings, daemon, source)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, default=ROOT / "target/release/provisiond")
    parser.add_argument("--objects", type=int, default=1000)
    parser.add_argument("--seconds", type=float, default=60, help="how long each is measured")
    options = parser.parse_args()
    with ControlPlane() as cluster, contextlib.ExitStack() as stack:
        bench = Bench(cluster, options.objects, options.seconds)
        print("| Controller | A pass | API requests | Its CPU | API server's and etcd's | Prometheus's | Memory |")
        bench.hpa()
        port = stack.enter_context(metrics_api.serving(bench.histograms, "text/plain; version=0.0.4"))
        source = stack.enter_context(prometheus(cluster.folder, SCRAPE_EVERY, [{"targets": [f"{LOOPBACK}:{port}"]}]))
        cluster.define_objects()
        for name in bench.names:
            # The minimum keeps the count steady, as nothing here would start or stop a pod.
            body = sla_autoscaler(name, mode="Steer", minReplicas=REPLICAS)
            cluster.call("POST", path(NAMESPACE, "slaautoscalers"), body)
        for interval in ("15s", "2s"):
            bench.provisiond(options.binary, source, interval)


if __name__ == "__main__":
    main()
