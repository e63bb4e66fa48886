"""Programs that listen on loopback and keep their files in one folder."""

import asyncio
import contextlib
import http.client
import json
import re
import subprocess
import time
import urllib.parse
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

PATIENCE = 120


class Servers:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.servers: list[subprocess.Popen[bytes]] = []
        # The daemon's.
        self.port = 0

    def launch(self, name: str, *command: object, environment: Mapping[str, str] | None = None) -> Path:
        log = self.folder / f"{name}.log"
        with log.open("w") as output:
            words = [str(word) for word in command]
            self.servers.append(subprocess.Popen(words, stdout=output, stderr=output, env=environment))
        return log

    async def until(self, what: str, holds: Callable[[], object]) -> None:
        deadline = time.monotonic() + PATIENCE
        while not holds():
            if time.monotonic() > deadline or any(one.poll() is not None for one in self.servers):
                logs = "".join(log.read_text()[-2000:] for log in self.folder.glob("*.log"))
                raise RuntimeError(f"gave up waiting for {what}\n{logs}")
            await asyncio.sleep(0.1)

    async def port_in(self, log: Path) -> int:
        pattern = re.compile(r"(?i)listening on.*?127\.0\.0\.1:(\d+)")
        await self.until(log.stem, lambda: pattern.search(log.read_text()))
        return int(pattern.findall(log.read_text())[0])

    def write(self, name: str, text: str) -> Path:
        (self.folder / name).write_text(text)
        return self.folder / name

    async def start_prometheus(self, target: str, path: str = "/metrics") -> str:
        """Gives its URL."""
        job = {"job_name": "shop", "metrics_path": path, "static_configs": [{"targets": [target]}]}
        config = {"global": {"scrape_interval": "1s"}, "scrape_configs": [job]}
        log = self.launch(
            "prometheus",
            "prometheus",
            f"--config.file={self.write('prometheus.yml', json.dumps(config))}",
            f"--storage.tsdb.path={self.folder}/tsdb",
            "--web.listen-address=127.0.0.1:0",
        )
        return f"http://127.0.0.1:{await self.port_in(log)}"

    def query(self, prometheus: str, query: str) -> float | None:
        """The value of its first series, if it has one."""
        with contextlib.closing(http.client.HTTPConnection(prometheus.removeprefix("http://"))) as connection:
            connection.request("GET", f"/api/v1/query?{urllib.parse.urlencode({'query': query})}")
            reply = connection.getresponse()
            series = json.load(reply)["data"]["result"] if reply.status == 200 else []
        return float(series[0]["value"][1]) if series else None

    async def start_daemon(self, binary: Path, config: str) -> None:
        file = self.write("provisiond.toml", config)
        self.port = await self.port_in(self.launch("provisiond", binary, "run", "--config", file))

    async def status(self, pool: str) -> dict[str, Any]:
        reader, writer = await asyncio.open_connection("127.0.0.1", self.port)
        with contextlib.closing(writer):
            writer.write(f"GET /v1/pools/{pool} HTTP/1.0\r\nHost: localhost\r\n\r\n".encode())
            status: dict[str, Any] = json.loads((await reader.read()).partition(b"\r\n\r\n")[2])
        return status

    def stop(self) -> None:
        for process in self.servers[::-1]:
            process.kill()
            process.wait()
