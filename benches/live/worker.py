"""A worker: starts after a delay, and sleeps for the service time that each request names.

Usage: worker.py SOCKET DELAY. It ends when its standard input does, once its requests have.
"""

import os
import socketserver
import sys
import threading
import time

# Time for HAProxy to drain the slot, which is ordered at the same moment as the stop.
LINGER = 1.5


class Handler(socketserver.StreamRequestHandler):
    def handle(self) -> None:
        words = self.rfile.readline().split()
        while self.rfile.readline().strip():
            pass
        if words:  # A health check only connects.
            started = time.monotonic()
            time.sleep(float(words[1].rpartition(b"=")[2]))
            took = time.monotonic() - started
            self.wfile.write(b"HTTP/1.0 200 OK\r\nContent-Length: 0\r\nTook: %f\r\n\r\n" % took)


def main() -> None:
    path, delay = sys.argv[1], float(sys.argv[2])
    stopped = threading.Event()

    def watch() -> None:
        sys.stdin.read()
        stopped.set()

    threading.Thread(target=watch, daemon=True).start()
    if stopped.wait(delay):
        return
    with socketserver.ThreadingUnixStreamServer(f"{path}.{os.getpid()}", Handler) as server:
        os.rename(f"{path}.{os.getpid()}", path)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        stopped.wait()
        time.sleep(LINGER)
        server.shutdown()


if __name__ == "__main__":
    main()
