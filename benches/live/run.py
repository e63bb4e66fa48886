#!/usr/bin/env python3
"""The live experiment: real HAProxy, workers, Prometheus and provisiond, measured at the client.

Exits with 1 if a claim does not hold. docs/haproxy.md describes the method.
"""

import argparse
import asyncio
import itertools
import json
import shutil
import statistics
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from load import Class, Result
from rig import CONCURRENCY, HERE, Pool, Rig, running

SERVICE_TIME = 0.2
BROWSE = Class("browse", share=0.7, service_time=SERVICE_TIME, within=2.0, probability=0.9)
CHECKOUT = Class("checkout", share=0.3, service_time=SERVICE_TIME, within=0.8, probability=0.95)
CLASSES = (BROWSE, CHECKOUT)
FIXED = Pool(CLASSES, min_replicas=2, max_replicas=2)
CAPACITY = FIXED.max_replicas * CONCURRENCY / SERVICE_TIME
STEERED = Pool(CLASSES, min_replicas=2, max_replicas=16, source="prometheus")
# Prometheus takes some seconds to find its target, and until then the daemon has no data.
WARM_UP = 15


@dataclass(frozen=True)
class Claim:
    text: str
    holds: bool
    # Whether it is sure to hold in a short run on a busy machine.
    robust: bool = False


@dataclass(frozen=True)
class Experiment:
    binary: Path
    short: bool
    seed: int
    trace: Path | None

    async def run(self, name: str, pool: Pool, rate: Callable[[float], float], end: float) -> Rig:
        async with running(self.binary, pool) as rig:
            await rig.offer(rate, end, self.seed)
        if self.trace:
            self.trace.mkdir(parents=True, exist_ok=True)
            lines = (json.dumps({"second": at, **status}) + "\n" for at, status in rig.samples)
            (self.trace / f"{name}.jsonl").write_text("".join(lines))
        return rig


def slas_hold(rig: Rig, label: str) -> list[Claim]:
    measured = {kind: rig.client.attainment(kind, WARM_UP) for kind in CLASSES}
    return [
        Claim(f"{label}: {kind.name} {share:.3f} >= {kind.probability}", share >= kind.probability)
        for kind, share in measured.items()
    ]


def ready(rig: Rig, start: float, end: float) -> float:
    return statistics.fmean(status["state"]["ready"] or 0 for status in rig.between(start, end))


async def follow(experiment: Experiment) -> list[Claim]:
    """A load that triples and falls back."""
    step = 10 if experiment.short else 60
    levels = [1, 1, 1, 3, 3, 3, 1, 1, 1, 1]

    def rate(second: float) -> float:
        index, way = divmod(min(second / step, len(levels) - 1.001), 1)
        return 30 * (levels[int(index)] * (1 - way) + levels[int(index) + 1] * way)

    rig = await experiment.run("follow", STEERED, rate, 9 * step)
    before, peak, after = (ready(rig, at * step, (at + 1) * step) for at in (1, 4, 8))
    failed = sum(result.status != 200 for result in rig.client.results)
    total = len(rig.client.results)
    return [
        *slas_hold(rig, "attainment"),
        Claim(f"workers rise from {before:.1f} to {peak:.1f}", peak > 1.5 * before, robust=True),
        Claim(f"workers fall back to {after:.1f}", after < (before + peak) / 2),
        Claim(f"{failed} of {total} requests failed", failed <= total / 100, robust=True),
    ]


async def priority(experiment: Experiment) -> list[Claim]:
    """The same requests at a fixed size, under FCFS and under PDP."""
    end = 60 if experiment.short else 540
    with_pdp = replace(FIXED, scheduling="pdp", enforce=("replicas", "priority"))
    fcfs, pdp = await asyncio.gather(
        experiment.run("fcfs", FIXED, lambda _: 0.91 * CAPACITY, end),
        experiment.run("pdp", with_pdp, lambda _: 0.91 * CAPACITY, end),
    )
    lax, strict = (fcfs.client.attainment(kind, WARM_UP) for kind in CLASSES)
    gain = pdp.client.attainment(CHECKOUT, WARM_UP) - strict
    missed = f"FCFS: checkout {strict:.3f} < {CHECKOUT.probability}, with browse at {lax:.3f}"
    return [
        Claim(missed, strict < CHECKOUT.probability),
        *slas_hold(pdp, "PDP"),
        Claim(f"PDP adds {gain:.3f} to checkout", gain > 0, robust=True),
    ]


def slowest(results: list[Result]) -> float:
    """The 95th percentile of the requests that were served."""
    return statistics.quantiles([one.seconds for one in results if one.status == 200], n=20)[-1]


async def overload(experiment: Experiment) -> list[Claim]:
    """Half as much again as a fixed pool can serve, with n(t) and without."""
    end = 45 if experiment.short else 180
    limited = replace(FIXED, enforce=("replicas", "admission_limit"))

    def rate(second: float) -> float:
        return CAPACITY * (0.7 if second < WARM_UP else 1.5)

    rigs = await asyncio.gather(
        experiment.run("limited", limited, rate, end),
        experiment.run("unlimited", FIXED, rate, end),
    )
    results, unlimited = ([one for one in rig.client.results if one.sent > WARM_UP] for rig in rigs)
    limit = statistics.median(one["decision"]["admission_limit"] for one in rigs[0].between(20, end))
    refused = sum(one.status == 503 and one.retry_after for one in results) / len(results)
    served = [one for one in results if one.status == 200]
    busy = len(served) / (end - WARM_UP) / CAPACITY
    fast, slow = slowest(results), slowest(unlimited)
    claims = [
        Claim(f"n(t) = {limit:.0f} refuses {refused:.3f}", 0.2 < refused < 0.6, robust=True),
        Claim(f"the pool serves {busy:.2f} of its capacity", busy > 0.85),
        Claim(f"95% within {fast:.2f} s; {slow:.1f} s without", fast < slow / 3, robust=True),
    ]
    for kind in CLASSES:
        share = statistics.fmean(one.seconds <= kind.within for one in served if one.kind == kind)
        text = f"admitted: {kind.name} {share:.3f} >= {kind.probability}"
        claims.append(Claim(text, share >= kind.probability))
    return claims


async def predict(experiment: Experiment) -> list[Claim]:
    """Predicted attainment at steady load: as the daemon sizes, and where many requests wait."""
    start, end = (30, 80) if experiment.short else (60, 540)
    rigs = await asyncio.gather(
        experiment.run("sized", replace(STEERED, source="haproxy"), lambda _: 50, end),
        experiment.run("tight", FIXED, lambda _: 0.8 * CAPACITY, end),
    )
    claims = []
    for rig, kind in itertools.product(rigs, CLASSES):
        states = (status["state"]["classes"][kind.name] for status in rig.between(start, end))
        predicted = statistics.fmean(state["predicted_attainment"] for state in states)
        measured = rig.client.attainment(kind, start, end)
        size = f"{ready(rig, start, end):.1f} workers"
        text = f"{kind.name} on {size}: predicted {predicted:.3f}, measured {measured:.3f}"
        claims.append(Claim(text, abs(predicted - measured) <= 0.02))
    return claims


PARTS = {part.__name__: part for part in (follow, priority, overload, predict)}


async def report(experiment: Experiment, names: list[str]) -> bool:
    outcomes = await asyncio.gather(*(PARTS[name](experiment) for name in names))
    passed = True
    for name, claims in zip(names, outcomes, strict=True):
        print(f"{name}: {PARTS[name].__doc__}")
        for claim in claims:
            counts = claim.robust or not experiment.short
            verdict = ("ok" if claim.holds else "FAILED") if counts else "-"
            print(f"  {verdict:7}{claim.text}")
            passed &= claim.holds or not counts
    return passed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--short", action="store_true", help="90 seconds, and only robust claims")
    parser.add_argument("--binary", type=Path, help="default: a release build, made first")
    parser.add_argument("--only", choices=PARTS, action="append", help="default: every part")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--trace", type=Path, help="a folder for the pool's status, each second")
    args = parser.parse_args()
    for program in ("haproxy", "prometheus"):
        if not shutil.which(program):
            parser.error(f"{program} is not on PATH; install it")
    root = HERE.parent.parent
    if not args.binary:
        subprocess.run(["cargo", "build", "--release"], cwd=root, check=True)
    binary = args.binary or root / "target/release/provisiond"
    experiment = Experiment(binary.resolve(), args.short, args.seed, args.trace)
    print(f"This takes about {'two' if args.short else 'ten'} minutes.", file=sys.stderr)
    return 0 if asyncio.run(report(experiment, args.only or list(PARTS))) else 1


if __name__ == "__main__":
    sys.exit(main())
