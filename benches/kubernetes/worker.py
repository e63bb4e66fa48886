"""A pod of the trial: an HTTP server whose requests burn CPU, held to a share of a core.

Usage: worker.py PORT SHARE SPEED. `GET /SECONDS` burns that much, in turns with the other requests.
Like a CPU limit, it sleeps for as long as it has used more than its share, whatever it used it on.
It ends when its standard input does, once its requests have.

`GET /metrics` is in the units of a clock that runs SPEED times as fast, as the controllers' do.
"""

import collections
import math
import selectors
import socket
import sys
import time

BUCKETS = (0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.75, 1, 2, 5, math.inf)
# The CPU seconds of one turn.
TURN = 0.001
# For a request that the proxy sent just before it was told.
LINGER = 0.2


class Worker:
    def __init__(self, port: int, share: float, speed: float) -> None:
        self.share, self.speed = share, speed
        self.listener = socket.create_server(("127.0.0.1", port), reuse_port=True)
        self.events = selectors.DefaultSelector()
        for source in (self.listener, sys.stdin):
            self.events.register(source, selectors.EVENT_READ)
        # Each request's connection, arrival, and CPU seconds to go.
        self.requests: collections.deque[tuple[socket.socket, float, float]] = collections.deque()
        self.answered: tuple[socket.socket, float] | None = None
        self.counts, self.seconds = dict.fromkeys(BUCKETS, 0), 0.0
        self.ends_at = math.inf

    def metrics(self) -> str:
        name, speed = "http_request_duration_seconds", self.speed
        bounds = {bound: f"{bound * speed:g}".replace("inf", "+Inf") for bound in BUCKETS}
        lines = [f'{name}_bucket{{le="{bounds[bound]}"}} {count / speed}' for bound, count in self.counts.items()]
        lines += [f"{name}_count {self.counts[math.inf] / speed}", f"{name}_sum {self.seconds}"]
        return "\n".join([*lines, f"process_cpu_seconds_total {time.process_time()}\n"])

    def reply(self, connection: socket.socket, body: str = "") -> None:
        try:
            connection.sendall(f"HTTP/1.1 200 OK\r\nContent-Length: {len(body)}\r\n\r\n{body}".encode())
        except OSError:
            pass

    def read(self, connection: socket.socket) -> None:
        try:
            words = connection.recv(4096).split(maxsplit=2)
        except OSError:
            words = []
        if not words:
            self.events.unregister(connection)
            connection.close()
        elif words[1] == b"/metrics":
            self.reply(connection, self.metrics())
        else:
            self.requests.append((connection, time.monotonic(), float(words[1][1:])))

    def listen(self, patience: float) -> None:
        for key, _ in self.events.select(patience):
            if key.fileobj is self.listener:
                self.events.register(self.listener.accept()[0], selectors.EVENT_READ)
            elif isinstance(key.fileobj, socket.socket):
                self.read(key.fileobj)
            else:
                self.events.unregister(key.fileobj)
                self.ends_at = time.monotonic() + LINGER

    def take_turn(self) -> None:
        """A request is answered only when its last turn has been paid for."""
        if self.answered:
            connection, arrived = self.answered
            self.answered, took = None, time.monotonic() - arrived
            self.reply(connection)
            self.seconds += took
            self.counts.update({bound: count + 1 for bound, count in self.counts.items() if took <= bound})
        if self.requests:
            connection, arrived, work = self.requests.popleft()
            until = time.process_time() + min(work, TURN)
            while time.process_time() < until:
                pass
            if work > TURN:
                self.requests.append((connection, arrived, work - TURN))
            else:
                self.answered = connection, arrived

    def run(self) -> None:
        print("listening", flush=True)
        used, paid_at = time.process_time(), time.monotonic()
        while (is_busy := bool(self.requests or self.answered)) or time.monotonic() < self.ends_at:
            owed = paid_at - time.monotonic()
            self.listen(max(owed, 0) if is_busy else LINGER)
            if not is_busy:
                paid_at = max(paid_at, time.monotonic())
            if time.monotonic() >= paid_at:
                self.take_turn()
            before, used = used, time.process_time()
            paid_at += (used - before) / self.share


if __name__ == "__main__":
    Worker(int(sys.argv[1]), float(sys.argv[2]), float(sys.argv[3])).run()
