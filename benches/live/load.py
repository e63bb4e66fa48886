"""An open-loop Poisson client, which times each request from the moment that it was due."""

import asyncio
import itertools
import math
import random
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

BUCKETS = (0.1, 0.2, 0.4, 0.8, 1.2, 1.6, 2.0, 3.0, 4.0, 8.0, math.inf)

# Seconds and requests per second, joined by straight lines. The last point ends the load.
Load = Sequence[tuple[float, float]]


@dataclass(frozen=True)
class Class:
    name: str
    share: float
    service_time: float
    within: float
    probability: float


@dataclass(frozen=True)
class Result:
    kind: Class
    sent: float
    # How long after it was due the client got round to it.
    lag: float
    seconds: float
    status: int
    retry_after: bool


def arrivals(classes: Sequence[Class], load: Load, seed: int) -> Iterator[tuple[float, Class, float]]:
    """Each request's time, class and exponential service time, by thinning."""
    draw = random.Random(seed)
    for (start, first), (end, last) in itertools.pairwise(load):
        due, peak = start, max(first, last)
        while (due := due + draw.expovariate(peak)) < end:
            if draw.random() * peak < first + (last - first) * (due - start) / (end - start):
                kind = draw.choices(classes, [kind.share for kind in classes])[0]
                yield due, kind, draw.expovariate(1 / kind.service_time)


class Client:
    def __init__(self, site: Path, classes: Sequence[Class]) -> None:
        self.site = site
        self.classes = classes
        self.results: list[Result] = []
        self.started = time.monotonic()
        self.totals: Counter[tuple[str, str]] = Counter()
        self.sums: dict[tuple[str, str], float] = {}

    def clock(self) -> float:
        return time.monotonic() - self.started

    async def run(self, load: Load, seed: int) -> None:
        self.started = time.monotonic()
        async with asyncio.TaskGroup() as requests:
            for due, kind, work in arrivals(self.classes, load, seed):
                await asyncio.sleep(due - self.clock())
                requests.create_task(self.request(due, kind, work))

    async def request(self, due: float, kind: Class, work: float) -> None:
        lag = self.clock() - due
        self.totals["started", kind.name] += 1
        try:
            reader, writer = await asyncio.open_unix_connection(self.site)
            writer.write(f"GET /{kind.name}?sleep={work:.6f} HTTP/1.0\r\n\r\n".encode())
            reply = (await reader.read()).decode().lower()
            writer.close()
        except OSError:
            reply = ""
        seconds = self.clock() - due
        status = int(reply.split()[1]) if reply else 0
        self.results.append(Result(kind, due, lag, seconds, status, "retry-after:" in reply))
        self.totals["ended", kind.name] += 1
        if status == 200:
            self.totals["served", kind.name] += 1
            took = float(reply.split("took:")[1].split()[0])
            for name, value in (("service", took), ("response", seconds)):
                self.sums[name, kind.name] = self.sums.get((name, kind.name), 0) + value
            self.totals.update((str(bound), kind.name) for bound in BUCKETS if seconds <= bound)

    def metrics(self) -> str:
        """What an instrumented service would export."""
        lines = []
        for name in (kind.name for kind in self.classes):
            label = f'class="{name}"'
            started = self.totals["started", name]
            lines.append(f"requests_started_total{{{label}}} {started}")
            lines.append(f"requests_in_flight{{{label}}} {started - self.totals['ended', name]}")
            for stage in ("service", "response"):
                lines.append(f"{stage}_seconds_sum{{{label}}} {self.sums.get((stage, name), 0)}")
                lines.append(f"{stage}_seconds_count{{{label}}} {self.totals['served', name]}")
            for bound in BUCKETS:
                le = "+Inf" if bound == math.inf else bound
                count = self.totals[str(bound), name]
                lines.append(f'response_seconds_bucket{{{label},le="{le}"}} {count}')
        return "\n".join(lines) + "\n"
