"""Plays the same load, at the same time, under two real HPAs and an SlaAutoscaler told only the SLA."""

import argparse
import asyncio
import json
import math
import random
import shutil
import time
from collections.abc import Iterator
from pathlib import Path

import metrics_api
from control_plane import (
    FOR_PODS,
    LOOPBACK,
    ROOT,
    ControlPlane,
    Json,
    Server,
    eventually,
    path,
    prometheus,
    sla_autoscaler,
    target,
    workload,
)
from pods import Site, port_of

NAMESPACE = "shop"
# Each service's name, and its HPA's CPU target.
HPAS = {"hpa-50": 50, "hpa-70": 70}
SERVICES = ["hpa-50", "hpa-70", "web"]
SHARE_OF_A_CORE = 0.025
# A request's mean CPU seconds. With the server's own, it takes a pod about a tenth of a second.
WORK = 0.002
WITHIN, PROBABILITY = 0.5, 0.95
PEAK_RATE = 60
FIRST_REPLICAS, MOST_REPLICAS = 6, 30
# The HPA's defaults, in seconds.
HPA_TIMES = {
    "sync-period": 15,
    "downscale-stabilization": 300,
    "cpu-initialization-period": 300,
    "initial-readiness-delay": 30,
}


def arrivals(days: int, day: float, seed: int) -> Iterator[tuple[float, float]]:
    """Each request's time and work. Night has a quarter of noon's load, and each day a surge of a half."""
    draw = random.Random(seed)
    surges = [(index + draw.uniform(0.2, 0.8)) * day for index in range(days)]
    due = 0.0
    while (due := due + draw.expovariate(1.5 * PEAK_RATE)) < days * day:
        level = 0.625 - 0.375 * math.cos(2 * math.pi * due / day)
        level *= 1.5 if any(0 <= due - start < day / 12 for start in surges) else 1
        if draw.random() < level / 1.5:
            yield due, draw.gammavariate(4, WORK / 4)


async def play(folder: Path, load: Iterator[tuple[float, float]]) -> list[tuple[str, float, bool]]:
    """Each request's service, time, and whether it succeeded in time, counted from when it was due."""
    results, lags, start = [], [], time.monotonic()
    idle: dict[str, list[tuple[asyncio.StreamReader, asyncio.StreamWriter]]] = {name: [] for name in SERVICES}

    async def request(service: str, due: float, work: float) -> None:
        idle[service] = [own for own in idle[service] if not own[0].at_eof()]
        try:
            reader, writer = (
                idle[service].pop() if idle[service] else await asyncio.open_unix_connection(folder / service)
            )
            writer.write(f"GET /{work:.6f} HTTP/1.1\r\nHost: {service}\r\n\r\n".encode())
            has_succeeded = (await reader.readuntil(b"\r\n\r\n")).startswith(b"HTTP/1.1 200")
            if has_succeeded:
                idle[service].append((reader, writer))
            else:
                writer.close()
        except (OSError, asyncio.IncompleteReadError):
            has_succeeded = False
        results.append((service, due, has_succeeded and time.monotonic() - start - due <= WITHIN))

    async with asyncio.TaskGroup() as requests:
        for index, (due, work) in enumerate(load):
            await asyncio.sleep(start + due - time.monotonic())
            lags.append(time.monotonic() - start - due)
            # None is always the first.
            for place in range(len(SERVICES)):
                requests.create_task(request(SERVICES[(index + place) % len(SERVICES)], due, work))
    # A busy machine delays the workers as it does the client, and every autoscaler then misses.
    print(
        f"The client sent 99% of its requests within {1000 * sorted(lags)[len(lags) * 99 // 100]:.0f} ms of their time."
    )
    return results


def start_services(cluster: ControlPlane, speed: float) -> Site:
    site = Site(cluster, SERVICES, MOST_REPLICAS, SHARE_OF_A_CORE, speed)
    metrics_api.register(cluster, "metrics.k8s.io", "PodMetrics", site.pod_metrics)
    flags: Json = {f"horizontal-pod-autoscaler-{name}": f"{usual / speed:.3f}s" for name, usual in HPA_TIMES.items()}
    flags |= {"kube-api-qps": 20 * speed, "kube-api-burst": round(30 * speed)}
    cluster.enter_context(cluster.manager([*FOR_PODS, "horizontalpodautoscaling"], flags))
    cluster.namespace(NAMESPACE)
    resources = {"resources": {"requests": {"cpu": f"{round(1000 * SHARE_OF_A_CORE)}m"}}}
    for name in SERVICES:
        cluster.call("POST", path(NAMESPACE, "deployments"), workload(name, FIRST_REPLICAS, resources))
    eventually("the pods", lambda: sum(bool(pod.usage) for pod in site.pods) == FIRST_REPLICAS * len(SERVICES))
    return site


def start_provisiond(cluster: ControlPlane, site: Site, binary: Path, speed: float) -> Server:
    # Prometheus takes five real seconds to hear of a new target, so every port is one from the start.
    ports = [f"{LOOPBACK}:{port_of(slot)}" for slot in site.slots["web"][: MOST_REPLICAS + 2]]
    group = {"targets": ports, "labels": {"namespace": NAMESPACE, "job": "web"}}
    source = cluster.enter_context(prometheus(cluster.folder, 15 / speed, [group]))
    samples = "/api/v1/query?query=min(count_over_time(process_cpu_seconds_total[1m]))>4"
    eventually("the first samples", lambda: source.call("GET", samples)["data"]["result"])
    keys = f'window = "{60 / speed:.3f}s"\ncheck_targets = false'
    values = {"prometheus": {"url": source.url(), "extraConfig": keys}}
    daemon = cluster.install(binary, NAMESPACE, cluster.folder, values, "--trial-speed", str(speed))
    cluster.enter_context(daemon)
    eventually("the daemon", lambda: "watching SlaAutoscalers" in daemon.log.read_text())
    return daemon


def hand_over(cluster: ControlPlane, speed: float) -> None:
    for name, percent in HPAS.items():
        cpu = {"name": "cpu", "target": {"type": "Utilization", "averageUtilization": percent}}
        metrics = [{"type": "Resource", "resource": cpu}]
        spec = {"scaleTargetRef": target(name), "maxReplicas": MOST_REPLICAS, "metrics": metrics}
        cluster.call("POST", path(NAMESPACE, "horizontalpodautoscalers"), {"metadata": {"name": name}, "spec": spec})
    sla = {"within": f"{WITHIN * speed:g}s", "probability": PROBABILITY}
    body = sla_autoscaler("web", mode="Steer", maxReplicas=MOST_REPLICAS, sla=sla)
    cluster.call("POST", path(NAMESPACE, "slaautoscalers"), body)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, default=ROOT / "target/release/provisiond")
    parser.add_argument("--days", type=int, default=3)
    parser.add_argument("--day", type=float, default=240, metavar="SECONDS", help="a day's length in real time")
    parser.add_argument("--speed", type=int, default=30, help="how many times as fast both controllers' clocks run")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="for the daemon's log and state, and every request")
    options = parser.parse_args()
    with ControlPlane() as cluster:
        site = start_services(cluster, options.speed)
        daemon = start_provisiond(cluster, site, options.binary, options.speed)
        hand_over(cluster, options.speed)
        start = time.monotonic()
        results = asyncio.run(play(cluster.folder, arrivals(options.days, options.day, options.seed)))

        print(f"On time: within {WITHIN} s at the client. The SLA is {PROBABILITY:.0%}.")
        days = [f"Day {index + 1}" for index in range(options.days)]
        print(f"| Autoscaler | On time | Replica-seconds | {' | '.join(days)} |")
        for service in SERVICES:

            def score(first: int, days: int, service: str = service) -> tuple[str, str]:
                since, until = first * options.day, (first + days) * options.day
                own = [is_on_time for name, due, is_on_time in results if name == service and since <= due < until]
                cost = site.replica_seconds(service, start + since, start + until)
                return f"{sum(own) / len(own):.1%}", f"{cost:,.0f}"

            label = f"HPA, CPU at {HPAS[service]}%" if service in HPAS else "SlaAutoscaler"
            cells = [label, *score(0, options.days), *(", ".join(score(day, 1)) for day in range(options.days))]
            print(f"| {' | '.join(cells)} |")
        if options.keep:
            daemon.kill()
            shutil.copytree(cluster.folder / "state", options.keep / "state")
            shutil.copy(daemon.log, options.keep)
            pods = [(pod.service, pod.created - start, pod.deleted and pod.deleted - start) for pod in site.pods]
            (options.keep / "trial.json").write_text(json.dumps({"requests": results, "pods": pods}))


if __name__ == "__main__":
    main()
