#!/usr/bin/env python3
"""Fits the batching model to a real llama-server at light load, and gives its error at heavier load.

The model: a token takes `alone`, and `added` more for each other request in the batch.
docs/llm-servers.md describes the method.
"""

import argparse
import asyncio
import json
import os
import random
import shutil
import statistics
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from servers import Servers

SLOTS = 16
PROMPT_TOKENS = 2
FEWEST_TOKENS, MOST_TOKENS = 8, 24
# Shares of what the server gets done with a full batch. The model is fitted at the first.
LOADS = (0.15, 0.35, 0.6, 0.85)


@dataclass(frozen=True)
class Reply:
    sent: float
    # When each of its tokens came.
    tokens: list[float]

    def per_token(self) -> float:
        return (self.tokens[-1] - self.tokens[0]) / (len(self.tokens) - 1)

    def others(self, replies: list["Reply"]) -> float:
        """The mean number of other requests in the batch, over its tokens."""
        spans = [(other.sent, other.tokens[-1]) for other in replies if other is not self]
        counts = (sum(start < at <= end for start, end in spans) for at in self.tokens[1:])
        return statistics.fmean(min(count, SLOTS - 1) for count in counts)


async def ask(port: int, delay: float, prompt: list[int], tokens: int) -> Reply:
    await asyncio.sleep(delay)
    asked = {"prompt": prompt, "n_predict": tokens, "ignore_eos": True, "stream": True, "cache_prompt": False}
    body, reply = json.dumps(asked | {"temperature": 0}), Reply(time.monotonic(), [])
    reader, writer = await asyncio.open_connection("127.0.0.1", port)
    head = f"POST /completion HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\nContent-Length: {len(body)}"
    writer.write(f"{head}\r\n\r\n{body}".encode())
    async for line in reader:
        if line.startswith(b"data:") and b'"stop":false' in line:
            reply.tokens.append(time.monotonic())
    writer.close()
    if len(reply.tokens) < 2:
        raise RuntimeError("the server streamed no tokens")
    return reply


async def offer(port: int, rate: float, requests: int, dice: random.Random) -> list[Reply]:
    """Poisson arrivals, given that so many come."""
    asked = []
    for _ in range(requests):
        prompt = [dice.randrange(1000, 5000) for _ in range(PROMPT_TOKENS)]
        asked.append(ask(port, dice.uniform(0, requests / rate), prompt, dice.randint(FEWEST_TOKENS, MOST_TOKENS)))
    return await asyncio.gather(*asked)


def replayed(replies: list[Reply], alone: float, added: float) -> float:
    """The mean time per token that the model gives for these arrivals and lengths, told nothing else."""
    coming = sorted(replies, key=lambda reply: -reply.sent)
    batch: list[tuple[int, list[float]]] = []
    now, times = 0.0, []
    while coming or batch:
        now = now if batch else max(now, coming[-1].sent)
        while coming and coming[-1].sent <= now and len(batch) < SLOTS:
            batch.append((len(coming.pop().tokens), []))
        now += alone + added * (len(batch) - 1)
        for _, tokens in batch:
            tokens.append(now)
        times += [Reply(0, tokens).per_token() for length, tokens in batch if len(tokens) == length]
        batch = [(length, tokens) for length, tokens in batch if len(tokens) < length]
    return statistics.fmean(times)


def busy_seconds(replies: list[Reply]) -> float:
    busy = until = 0.0
    for reply in sorted(replies, key=lambda reply: reply.sent):
        busy += max(0.0, reply.tokens[-1] - max(until, reply.sent))
        until = max(until, reply.tokens[-1])
    return busy


def cpu_seconds(pid: int) -> float:
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


async def measure(servers: Servers, model: Path, threads: int, requests: int, seed: int) -> None:
    flags = f"--host 127.0.0.1 --port 0 --offline --cache-ram 0 --kv-unified -t {threads} -np {SLOTS} -c {SLOTS * 256}"
    log = servers.launch("llama-server", "llama-server", "-m", model, *flags.split())
    port, dice = await servers.port_in(log), random.Random(seed)
    await offer(port, 1e3, 1, dice)
    full = await offer(port, 1e3, 2 * SLOTS, dice)
    capacity = len(full) / (max(reply.tokens[-1] for reply in full) - full[0].sent)
    print(f"The server does {capacity:.1f} requests a second at most.", flush=True)
    before = cpu_seconds(servers.servers[0].pid)
    runs = [await offer(port, load * capacity, requests, dice) for load in LOADS]
    cores = (cpu_seconds(servers.servers[0].pid) - before) / sum(map(busy_seconds, runs))
    print(f"While it had work it got {cores / threads:.0%} of its cores; much less means a busy machine.")
    light = runs[0]
    added, alone = statistics.linear_regression(
        [one.others(light) for one in light], [one.per_token() for one in light]
    )
    print(f"Fitted at the first load: {1e3 * alone:.1f} ms alone, and {1e3 * added:.1f} ms for each other request.")
    print("      load   batch   ms a token   error given the batch   error given the arrivals")
    for load, replies in zip(LOADS, runs, strict=True):
        others = statistics.fmean(reply.others(replies) for reply in replies)
        measured = statistics.fmean(reply.per_token() for reply in replies)
        errors = (alone + added * others) / measured - 1, replayed(replies, alone, added) / measured - 1
        print(f"{load:10.0%}{1 + others:8.1f}{1e3 * measured:13.1f}{errors[0]:+24.0%}{errors[1]:+27.0%}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path, help="a GGUF file")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--requests", type=int, default=40, help="at each load")
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    if not shutil.which("llama-server"):
        parser.error("llama-server is not on PATH; install llama.cpp")
    with tempfile.TemporaryDirectory() as folder:
        servers = Servers(Path(folder))
        try:
            asyncio.run(measure(servers, args.model, args.threads, args.requests, args.seed))
        finally:
            servers.stop()
    return 0


if __name__ == "__main__":
    sys.exit(main())
