#!/usr/bin/env python3
"""The live experiment: real HAProxy, workers, Prometheus and provisiond, measured at the client.

Exits with 1 if a claim does not hold. docs/haproxy.md describes the method.
"""

import argparse
import asyncio
import itertools
import json
import multiprocessing
import shutil
import statistics
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field, replace
from pathlib import Path

from load import Class, Load, Result
from rig import CONCURRENCY, HERE, Pool, Record, record

SERVICE_TIME = 0.4
BROWSE = Class("browse", share=0.7, service_time=SERVICE_TIME, within=4.0, probability=0.9)
CHECKOUT = Class("checkout", share=0.3, service_time=SERVICE_TIME, within=1.6, probability=0.95)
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


def print_claims(claims: list[Claim], short: bool) -> bool:
    """Whether all that count hold."""
    passed = True
    for claim in claims:
        counts = claim.robust or not short
        verdict = ("ok" if claim.holds else "FAILED") if counts else "-"
        print(f"  {verdict:7}{claim.text}")
        passed &= claim.holds or not counts
    return passed


@dataclass(frozen=True)
class Experiment:
    binary: Path
    short: bool
    seed: int
    trace: Path | None
    lags: list[float] = field(default_factory=list)

    async def run(self, name: str, pool: Pool, load: Load) -> Record:
        # A process for each run, as one that served them all would fall behind on a busy machine.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            running = process.submit(record, self.binary, pool, load, self.seed)
            run = await asyncio.wrap_future(running)
        self.lags.extend(result.lag for result in run.results)
        if self.trace:
            self.trace.mkdir(parents=True, exist_ok=True)
            lines = (json.dumps({"second": at, **status}) + "\n" for at, status in run.samples)
            (self.trace / f"{name}.jsonl").write_text("".join(lines))
        return run


def steady(rate: float, end: float) -> Load:
    return [(0, rate), (end, rate)]


def slas_hold(run: Record, label: str) -> list[Claim]:
    measured = {kind: run.attainment(kind, WARM_UP) for kind in CLASSES}
    return [
        Claim(f"{label}: {kind.name} {share:.3f} >= {kind.probability}", share >= kind.probability)
        for kind, share in measured.items()
    ]


def ready(run: Record, start: float, end: float) -> float:
    return statistics.fmean(status["state"]["ready"] or 0 for status in run.between(start, end))


async def follow(experiment: Experiment) -> list[Claim]:
    """A load that triples and falls back."""
    step = 10 if experiment.short else 45
    levels = [(0, 1), (2, 1), (3, 3), (5, 3), (6, 1), (9, 1)]
    load = [(at * step, level * 8 / SERVICE_TIME) for at, level in levels]
    run = await experiment.run("follow", STEERED, load)
    before, peak, after = (ready(run, at * step, (at + 1) * step) for at in (1, 4, 8))
    failed = sum(result.status != 200 for result in run.results)
    total = len(run.results)
    return [
        *slas_hold(run, "attainment"),
        Claim(f"workers rise from {before:.1f} to {peak:.1f}", peak > 1.5 * before, robust=True),
        Claim(f"workers fall back to {after:.1f}", after < (before + peak) / 2),
        Claim(f"{failed} of {total} requests failed", failed <= total / 100, robust=True),
    ]


async def priority(experiment: Experiment) -> list[Claim]:
    """The same requests at a fixed size, under FCFS and under PDP."""
    end = 60 if experiment.short else 405
    with_pdp = replace(FIXED, scheduling="pdp", enforce=("replicas", "priority"))
    fcfs, pdp = await asyncio.gather(
        experiment.run("fcfs", FIXED, steady(0.91 * CAPACITY, end)),
        experiment.run("pdp", with_pdp, steady(0.91 * CAPACITY, end)),
    )
    lax, strict = (fcfs.attainment(kind, WARM_UP) for kind in CLASSES)
    gain = pdp.attainment(CHECKOUT, WARM_UP) - strict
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

    load = [*steady(0.7 * CAPACITY, WARM_UP), (WARM_UP, 1.5 * CAPACITY), (end, 1.5 * CAPACITY)]
    runs = await asyncio.gather(
        experiment.run("limited", limited, load),
        experiment.run("unlimited", FIXED, load),
    )
    results, unlimited = ([one for one in run.results if one.sent > WARM_UP] for run in runs)
    limit = statistics.median(one["decision"]["admission_limit"] for one in runs[0].between(20, end))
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
    start, end = (30, 80) if experiment.short else (45, 405)
    runs = await asyncio.gather(
        experiment.run("sized", replace(STEERED, source="haproxy"), steady(10 / SERVICE_TIME, end)),
        experiment.run("tight", FIXED, steady(0.8 * CAPACITY, end)),
    )
    claims = []
    for run, kind in itertools.product(runs, CLASSES):
        states = (status["state"]["classes"][kind.name] for status in run.between(start, end))
        predicted = statistics.fmean(state["predicted_attainment"] for state in states)
        measured = run.attainment(kind, start, end)
        size = f"{ready(run, start, end):.1f} workers"
        text = f"{kind.name} on {size}: predicted {predicted:.3f}, measured {measured:.3f}"
        claims.append(Claim(text, abs(predicted - measured) <= 0.02))
    return claims


PARTS = {part.__name__: part for part in (follow, priority, overload, predict)}


async def report(experiment: Experiment, names: list[str]) -> bool:
    outcomes = await asyncio.gather(*(PARTS[name](experiment) for name in names))
    passed = True
    for name, claims in zip(names, outcomes, strict=True):
        print(f"{name}: {PARTS[name].__doc__}")
        passed &= print_claims(claims, experiment.short)
    lag = statistics.quantiles(experiment.lags, n=100)[-1]
    print(f"The client sent 99% of its requests within {1000 * lag:.0f} ms of their time.")
    if lag > SERVICE_TIME / 4:
        print("That counts as response time; for true figures, use a quieter machine.")
    return passed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--short", action="store_true", help="90 seconds, and only robust claims")
    parser.add_argument("--binary", type=Path, help="default: a release build, made first")
    parser.add_argument(
        "--only", choices=PARTS, action="append", help="default: every part; with --short, all but predict"
    )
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
    print(f"This takes about {'two' if args.short else 'seven'} minutes.", file=sys.stderr)
    # A short run is too noisy to judge a prediction by.
    names = args.only or [name for name in PARTS if not (args.short and name == "predict")]
    return 0 if asyncio.run(report(experiment, names)) else 1


if __name__ == "__main__":
    sys.exit(main())
