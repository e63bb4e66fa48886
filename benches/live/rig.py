"""HAProxy, workers, Prometheus and the daemon, on loopback and in a temporary folder."""

import asyncio
import contextlib
import json
import math
import re
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from load import Class, Client, Load, Result
from servers import Servers

HERE = Path(__file__).resolve().parent
CONCURRENCY = 4


@dataclass(frozen=True)
class Pool:
    classes: Sequence[Class]
    min_replicas: int
    max_replicas: int
    enforce: Sequence[str] = ("replicas",)
    scheduling: str = "fcfs"
    source: str = "haproxy"
    startup: float = 3


@dataclass(frozen=True)
class Record:
    results: list[Result]
    # The client's clock, and the pool's status.
    samples: list[tuple[float, dict[str, Any]]]

    def between(self, start: float, end: float) -> list[dict[str, Any]]:
        return [status for at, status in self.samples if start <= at < end]

    def attainment(self, kind: Class, start: float, end: float = math.inf) -> float:
        """The share answered in time. A refusal or an error is a miss."""
        own = [one for one in self.results if one.kind == kind and start <= one.sent < end]
        return sum(one.status == 200 and one.seconds <= kind.within for one in own) / len(own)


class Rig(Servers):
    def __init__(self, binary: Path, pool: Pool, folder: Path) -> None:
        super().__init__(folder)
        self.binary = binary
        self.pool = pool
        self.client = Client(folder / "site", pool.classes)
        self.workers: list[subprocess.Popen[bytes]] = []
        self.retired: list[subprocess.Popen[bytes]] = []
        self.samples: list[tuple[float, dict[str, Any]]] = []

    def scale(self, replicas: int, delay: float) -> None:
        while len(self.workers) < replicas:
            path = self.folder / f"worker{len(self.workers) + 1}"
            command = [sys.executable, "-S", str(HERE / "worker.py"), str(path), str(delay)]
            self.workers.append(subprocess.Popen(command, stdin=subprocess.PIPE))
        while len(self.workers) > replicas:
            worker = self.workers.pop()
            assert worker.stdin
            worker.stdin.close()
            self.retired.append(worker)

    async def answer(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """Prometheus's scrapes, and the daemon's webhook."""
        with contextlib.closing(writer), contextlib.suppress(OSError, asyncio.IncompleteReadError):
            head = (await reader.readuntil(b"\r\n\r\n")).decode().lower()
            body = self.client.metrics()
            if length := re.search(r"content-length: (\d+)", head):
                decision = json.loads(await reader.readexactly(int(length[1])))
                self.scale(decision["replicas"], self.pool.startup)
                body = ""
            kind = "Content-Type: text/plain; version=0.0.4"
            writer.write(f"HTTP/1.0 200 OK\r\n{kind}\r\n\r\n{body}".encode())

    async def start_haproxy(self) -> None:
        """With the example in deploy/, but for its addresses."""
        text = (HERE / "../../deploy/haproxy/haproxy.cfg").read_text()
        text = re.sub("/(run|etc)/haproxy", str(self.folder), text)
        text = re.sub(r"bind \S+", f"bind {self.folder}/site", text)
        text = re.sub(r" *server web.*\n", "", text).replace("inter 1s", "inter 500ms")
        for slot in range(1, self.pool.max_replicas + 1):
            text += f"    server web{slot} {self.folder}/worker{slot}\n"
        self.write("provisiond.map", "")
        self.launch("haproxy", "haproxy", "-db", "-f", self.write("haproxy.cfg", text))
        await self.until("HAProxy", (self.folder / "site").exists)

    async def start(self, own_address: str) -> None:
        pool = self.pool
        self.scale(pool.min_replicas, 0)
        last = self.folder / f"worker{pool.min_replicas}"
        await self.until("the first workers", last.exists)
        await self.start_haproxy()
        source = 'type = "haproxy"\nsocket = "admin.sock"\ntable = "web"\nring = "provisiond"'
        if pool.source == "prometheus":
            url = await self.start_prometheus(own_address)
            source = (HERE / "prometheus-source.toml.in").read_text().replace("URL", url)
        classes = "".join(
            f'classes.{kind.name} = {{ service_time = "{kind.service_time}s", sla = {{ '
            f'within = "{kind.within}s", probability = {kind.probability}, window = "5m" }} }}\n'
            for kind in pool.classes
        )
        has_map = list(pool.enforce) != ["replicas"]
        config = f"""
            control.interval = "1s"
            [server]
            listen = "127.0.0.1:0"
            [pools.web]
            concurrency = {CONCURRENCY}
            scheduling = "{pool.scheduling}"
            startup = "{pool.startup + 1}s"
            min_replicas = {pool.min_replicas}
            max_replicas = {pool.max_replicas}
            {classes}
            [pools.web.source]
            {source}
            [[pools.web.executors]]
            type = "webhook"
            url = "http://{own_address}/scale"
            [[pools.web.executors]]
            type = "haproxy"
            socket = "admin.sock"
            enforce = {json.dumps(list(pool.enforce))}
            {f'map = "{self.folder}/provisiond.map"' if has_map else ""}
            {'ring = "provisiond"' if pool.scheduling == "pdp" else ""}
        """
        await self.start_daemon(self.binary, config)

    async def offer(self, load: Load, seed: int) -> None:
        """Sends the load, and looks at the daemon every second."""
        sending = asyncio.create_task(self.client.run(load, seed))
        while not (await asyncio.wait([sending], timeout=1))[0]:
            self.samples.append((self.client.clock(), await self.status("web")))
        sending.result()

    def stop(self) -> None:
        self.scale(0, 0)
        self.servers[:0] = self.retired
        super().stop()


def record(binary: Path, pool: Pool, load: Load, seed: int) -> Record:
    async def run(rig: Rig) -> Record:
        async with await asyncio.start_server(rig.answer, "127.0.0.1", 0) as server:
            try:
                await rig.start(f"127.0.0.1:{server.sockets[0].getsockname()[1]}")
                await rig.offer(load, seed)
            finally:
                rig.stop()
        return Record(rig.client.results, rig.samples)

    with tempfile.TemporaryDirectory() as folder:
        return asyncio.run(run(Rig(binary, pool, Path(folder))))
