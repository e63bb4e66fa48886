#!/usr/bin/env python3
"""A global arbiter: splits a fixed number of replicas among a daemon's pools.

    provisiond demo &
    examples/arbiter.py http://127.0.0.1:9470 45

Set PROVISIOND_TOKEN if the daemon asks for a token. One page of pools is read: up to 1,000.
"""

import json
import os
import sys
import time
from typing import Any
from urllib.parse import quote
from urllib.request import Request, urlopen

PAUSE = 1.0
Json = dict[str, Any]


def call(method: str, url: str, body: Json | None = None) -> Json:
    headers = {"Content-Type": "application/json"}
    if token := os.environ.get("PROVISIOND_TOKEN"):
        headers["Authorization"] = f"Bearer {token}"
    data = json.dumps(body).encode() if body else None
    with urlopen(Request(url, data, headers, method=method), timeout=10) as reply:
        return dict(json.load(reply))


def on_time(point: Json, name: str) -> float:
    """A class's share in time at one point of a curve, by its worst objective."""
    others = point.get("objectives", {}).get(name, {})
    return float(min([point["attainment"].get(name, 1.0), *others.values()]))


def split(pools: list[Json], capacity: int) -> dict[str, int]:
    """The grants that leave the fewest requests late.

    The curves are S-shaped, so handing out one replica at a time goes wrong. This keeps the
    best split for every total instead. It is empty if the minimums do not fit.
    """
    best: dict[int, tuple[float, dict[str, int]]] = {0: (0.0, {})}
    for pool in pools:
        before, best = best, {}
        for point in pool["curve"] or [{"replicas": pool["replicas"], "attainment": {}}]:
            rates, count = pool["arrival_rates"], point["replicas"]
            late = sum(rate * (1 - on_time(point, name)) for name, rate in rates.items())
            for used, (lost, grants) in before.items():
                total = used + count
                if total <= capacity and (total not in best or lost + late < best[total][0]):
                    best[total] = (lost + late, grants | {pool["pool"]: count})
    if not best:
        return {}
    grants = min(best.values(), key=lambda option: option[0])[1]
    # Replicas too few to lift a pool's attainment still get some of its work done.
    for pool in pools:
        short = max(0, pool["replicas"] - grants[pool["pool"]])
        grants[pool["pool"]] += min(short, capacity - sum(grants.values()))
    return grants


def main(daemon: str, capacity: int) -> None:
    # Grants outlive a few missed rounds and then lapse. The demo's clock runs fast.
    ttl = 60 * PAUSE * call("GET", f"{daemon}/v1/status")["clock_speed"]
    held: dict[str, int] = {}
    while True:
        grants = split(call("GET", f"{daemon}/v1/demand?horizon=0")["pools"], capacity)
        # Take before giving, so that the grants never add up to more than the capacity.
        for pool in sorted(grants, key=lambda pool: grants[pool] - held.get(pool, 0)):
            grant = {"replicas": grants[pool], "ttl": ttl}
            call("PUT", f"{daemon}/v1/pools/{quote(pool)}/grant", grant)
        if grants != held or not grants:
            print(json.dumps(grants) if grants else "the minimums do not fit", flush=True)
        held = grants
        time.sleep(PAUSE)


if __name__ == "__main__":
    if len(sys.argv) != 3 or not sys.argv[2].isdecimal():
        sys.exit(__doc__)
    main(sys.argv[1].rstrip("/"), int(sys.argv[2]))
