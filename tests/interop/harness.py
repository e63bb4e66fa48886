"""Runs the debug build on loopback, for tests that need another project's client or tool."""

import contextlib
import http.client
import json
import os
import re
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

ROOT = Path(__file__).resolve().parents[2]
BINARY = Path(os.environ.get("PROVISIOND_BINARY", ROOT / "target/debug/provisiond"))
PATIENCE = 60
POOL = """
control.interval = "200ms"
server.listen = "127.0.0.1:0"
pools.web.classes.browse = { service_time = "100ms", sla = { within = "1s", probability = 0.95 } }
"""

T = TypeVar("T")


def eventually(what: str, probe: Callable[[], T | None]) -> T:
    deadline = time.monotonic() + PATIENCE
    while not (found := probe()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return found


@dataclass
class Daemon:
    folder: Path
    token: str = ""

    def port(self, announcement: str) -> int:
        pattern = re.compile(announcement + r"127\.0\.0\.1:(\d+)")
        log = self.folder / "log"
        return int(eventually(announcement, lambda: pattern.search(log.read_text()))[1])

    def call(self, method: str, path: str, body: object = None) -> str:
        headers = {"Content-Type": "application/json"}
        if self.token:
            headers["Authorization"] = f"Bearer {self.token}"
        connection = http.client.HTTPConnection("127.0.0.1", self.port("http://"), PATIENCE)
        with contextlib.closing(connection):
            connection.request(method, path, json.dumps(body) if body else None, headers)
            reply = connection.getresponse()
            text = reply.read().decode()
        assert reply.status < 300, text
        return text

    def pin(self, replicas: int) -> None:
        self.call("PUT", "/v1/pools/web/override", {"replicas": replicas, "ttl": 600})


@contextlib.contextmanager
def running(config: str, files: Mapping[str, str] | None = None) -> Iterator[Daemon]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file, text in {"provisiond.toml": config, **(files or {})}.items():
            (folder / file).write_text(text)
        command = [str(BINARY), "run", "--config", "provisiond.toml"]
        with (folder / "log").open("w") as log:
            process = subprocess.Popen(command, cwd=folder, stderr=log)
        try:
            yield Daemon(folder)
        finally:
            process.terminate()
            status = process.wait(PATIENCE)
            assert status == 0, (folder / "log").read_text()
