#!/usr/bin/env python3
"""The live trial of a job queue: real RabbitMQ, consumers, Prometheus and provisiond, told only the wait.

Waits are taken from the consumers' own clocks. Exits with 1 if a claim does not hold.
docs/job-queues.md describes the method.
"""

import argparse
import asyncio
import contextlib
import heapq
import itertools
import json
import random
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pika
from broker import start_rabbitmq
from consumer import QUEUE
from run import Claim, print_claims
from servers import Servers

HERE = Path(__file__).resolve().parent
WITHIN, PROBABILITY = 10.0, 0.95
# What the daemon is not told.
JOB_TIME, SLOTS, STARTUP, RATE = 1.0, 4, 3, 8.0
FIRST, MOST = 4, 20
DUMP = 900
# Until a consumer that is asked for on the first sight of a dump can begin: a scrape, a tick and its start.
REACTION = 2 + STARTUP
# In stretches of time: the load's corners, the dump, and the end.
LEVELS = [(0, 1), (3, 1), (4, 3), (6, 3), (7, 1), (12, 1)]
DUMP_AT, END = 9, 12


@dataclass(frozen=True)
class Job:
    sent: float
    seconds: float


def draw_jobs(stretch: float, seed: int) -> list[Job]:
    """Poisson arrivals along LEVELS, and the dump."""
    dice, peak = random.Random(seed), max(level for _, level in LEVELS)
    times, now = [DUMP_AT * stretch] * DUMP, 0.0
    while (now := now + dice.expovariate(peak * RATE)) < END * stretch:
        at = now / stretch
        (start, low), (end, high) = next(pair for pair in itertools.pairwise(LEVELS) if at < pair[1][0])
        if dice.random() * peak < low + (high - low) * (at - start) / (end - start):
            times.append(now)
    return [Job(sent, dice.expovariate(1 / JOB_TIME)) for sent in sorted(times)]


def unavoidable_misses(jobs: list[Job], dump: float, replicas: int) -> int:
    """Those of a pool that is idle at the dump, and has all that it may have as soon as that can be."""
    free = [dump] * (replicas * SLOTS) + [dump + REACTION] * ((MOST - replicas) * SLOTS)
    misses = 0
    for job in (job for job in jobs if job.sent >= dump):
        began = max(job.sent, free[0])
        heapq.heapreplace(free, began + job.seconds)
        misses += began - job.sent > WITHIN
    return misses


class Trial(Servers):
    def __init__(self, folder: Path, prefetch: int) -> None:
        super().__init__(folder)
        self.prefetch = prefetch
        self.amqp = 0
        self.consumers: list[subprocess.Popen[bytes]] = []
        self.retired: list[subprocess.Popen[bytes]] = []
        self.log = folder / "begun"
        self.start = 0.0
        # When each job was really sent, and the pool's status each second.
        self.sent: list[float] = []
        self.samples: list[tuple[float, dict[str, Any]]] = []

    def clock(self) -> float:
        return time.monotonic() - self.start

    def scale(self, replicas: int, delay: int) -> None:
        command = [str(word) for word in (sys.executable, HERE / "consumer.py", self.amqp, delay, SLOTS, self.prefetch)]
        with self.log.open("a") as log:
            while len(self.consumers) < replicas:
                self.consumers.append(subprocess.Popen(command, stdin=subprocess.PIPE, stdout=log))
        while len(self.consumers) > replicas:
            consumer = self.consumers.pop()
            assert consumer.stdin
            consumer.stdin.close()
            self.retired.append(consumer)

    async def take_decision(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.closing(writer), contextlib.suppress(OSError, asyncio.IncompleteReadError):
            head = (await reader.readuntil(b"\r\n\r\n")).decode().lower()
            if length := re.search(r"content-length: (\d+)", head):
                self.scale(json.loads(await reader.readexactly(int(length[1])))["replicas"], STARTUP)
            writer.write(b"HTTP/1.0 200 OK\r\n\r\n")

    async def run(self, binary: Path, jobs: list[Job]) -> None:
        self.amqp, metrics = await start_rabbitmq(self)
        url = await self.start_prometheus(f"127.0.0.1:{metrics}", "/metrics/per-object")
        with pika.Connection(pika.ConnectionParameters("127.0.0.1", self.amqp)) as connection:
            channel = connection.channel()
            channel.queue_declare(QUEUE, durable=True)
            self.scale(FIRST, 0)
            await self.until("the consumers", lambda: self.query(url, "rabbitmq_queue_consumers") == FIRST)
            async with await asyncio.start_server(self.take_decision, "127.0.0.1", 0) as webhook:
                config = f"""
                    control.interval = "1s"
                    server.listen = "127.0.0.1:0"
                    [pools.jobs]
                    max_replicas = {MOST}
                    classes.all.objectives.wait = {{ within = "{WITHIN}s", probability = {PROBABILITY} }}
                    executors = [{{ type = "webhook", url = "http://127.0.0.1:{webhook.sockets[0].getsockname()[1]}" }}]
                    [pools.jobs.source]
                    type = "prometheus"
                    url = "{url}"
                    preset = "rabbitmq"
                    selector = 'queue="{QUEUE}"'
                    window = "5s"
                """
                await self.start_daemon(binary, config)
                self.start = time.monotonic()
                watching = asyncio.create_task(self.watch())
                for number, job in enumerate(jobs):
                    await asyncio.sleep(job.sent - self.clock())
                    self.sent.append(self.clock())
                    channel.basic_publish("", QUEUE, f"{number} {job.seconds}")
                await asyncio.sleep(WITHIN)
                if not watching.cancel():
                    watching.result()

    async def watch(self) -> None:
        while True:
            await asyncio.sleep(1)
            self.samples.append((self.clock(), await self.status("jobs")))

    def waits(self) -> list[float]:
        """One that never began has waited until now."""
        began = {
            int(number): float(at) - self.start for number, at in map(str.split, self.log.read_text().splitlines())
        }
        return [began.get(number, self.clock()) - sent for number, sent in enumerate(self.sent)]

    def stop(self) -> None:
        self.servers += self.consumers + self.retired
        super().stop()


def judge(trial: Trial, jobs: list[Job], stretch: float) -> list[Claim]:
    waits, dump = trial.waits(), DUMP_AT * stretch

    def ready(start: float, end: float) -> list[int]:
        return [status["state"]["ready"] or 0 for at, status in trial.samples if start <= at / stretch < end]

    before, after = (statistics.fmean(ready(*span)) for span in [(2, 3), (END - 0.5, END)])
    # The short form's peak is over in less time than a job may wait, so its consumers may come late.
    peak, peak_work = max(ready(4, 7)), max(level for _, level in LEVELS) * RATE * JOB_TIME / SLOTS
    late = [(job.sent >= dump, wait > WITHIN) for job, wait in zip(jobs, waits, strict=True)]
    usual = statistics.fmean(not is_late for is_after, is_late in late if not is_after)
    since = [is_late for is_after, is_late in late if is_after]
    unavoidable = unavoidable_misses(jobs, dump, ready(0, DUMP_AT)[-1])
    allowed = unavoidable + int((1 - PROBABILITY) * len(since))
    most = max(ready(DUMP_AT, END))

    states = [status["state"]["classes"]["all"]["objectives"].get("wait", {}) for _, status in trial.samples]
    estimated, true = states[-1].get("attainment") or 0, statistics.fmean(wait <= WITHIN for wait in waits)
    # The daemon's mean is of the jobs that have just begun, so each job is set against the next that it gave.
    means = {int(at): state.get("mean") for (at, _), state in zip(trial.samples, states, strict=True)}
    paired = [(means.get(int(sent + wait) + 2), wait) for sent, wait in zip(trial.sent, waits, strict=True)]
    known = [(mean, wait) for mean, wait in paired if mean is not None] or [(WITHIN, 0)]
    mean_estimated, mean_true = (statistics.fmean(column) for column in zip(*known, strict=True))
    return [
        Claim(f"before the dump, {usual:.3f} begin in time >= {PROBABILITY}", usual >= PROBABILITY, robust=True),
        Claim(
            f"consumers rise from {before:.1f} to {peak}, for work that keeps {peak_work:.0f} busy",
            before < peak_work <= peak,
            robust=True,
        ),
        Claim(
            f"from the dump on, {sum(since)} of {len(since)} are late, and {unavoidable} had to be",
            sum(since) <= allowed,
        ),
        Claim(f"the longest wait is {max(waits):.1f} s", max(waits) < 3 * WITHIN, robust=True),
        Claim(f"consumers fall from {most} to {after:.1f}", after < peak),
        Claim(f"the share in time is estimated as {estimated:.3f}, and is {true:.3f}", abs(estimated - true) <= 0.03),
        Claim(
            f"the mean wait is estimated as {mean_estimated:.2f} s, and is {mean_true:.2f} s",
            abs(mean_estimated - mean_true) <= WITHIN / 10,
            robust=True,
        ),
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--short", action="store_true", help="two minutes, and only robust claims")
    parser.add_argument("--binary", type=Path, help="default: a release build, made first")
    parser.add_argument("--prefetch", type=int, default=1, help="jobs that a consumer holds for each that it works on")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--trace", type=Path, help="a file for the pool's status, each second")
    args = parser.parse_args()
    for program in ("rabbitmq-server", "prometheus"):
        if not shutil.which(program):
            parser.error(f"{program} is not on PATH; install it")
    root = HERE.parent.parent
    if not args.binary:
        subprocess.run(["cargo", "build", "--release"], cwd=root, check=True)
    stretch = 7 if args.short else 45
    print(f"This takes about {'two' if args.short else 'ten'} minutes.", file=sys.stderr)
    jobs = draw_jobs(stretch, args.seed)
    with tempfile.TemporaryDirectory() as folder:
        trial = Trial(Path(folder), args.prefetch)
        try:
            asyncio.run(trial.run((args.binary or root / "target/release/provisiond").resolve(), jobs))
        finally:
            trial.stop()
        if args.trace:
            args.trace.write_text("".join(json.dumps({"second": at, **status}) + "\n" for at, status in trial.samples))
        ran = statistics.fmean(status["state"]["ready"] or 0 for _, status in trial.samples)
        busy = sum(job.seconds for job in jobs) / SLOTS / trial.samples[-1][0]
        print(f"On average {ran:.1f} consumers ran, for work that keeps {busy:.1f} busy.")
        return 0 if print_claims(judge(trial, jobs, stretch), args.short) else 1


if __name__ == "__main__":
    sys.exit(main())
