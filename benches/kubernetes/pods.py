"""What runs the trial's pods: worker processes behind HAProxy, and their CPU for the metrics API."""

import collections
import socket
import subprocess
import sys
import threading
import time
from dataclasses import dataclass, field
from pathlib import Path

from control_plane import LOOPBACK, ControlPlane, Json, Kubelet, Server, eventually, stamp

# In the controllers' seconds.
START_UP = 30
CPU_WINDOW = 60
# In real seconds. A request that takes longer has failed.
TIME_OUT = 5


@dataclass
class Pod:
    name: str
    service: str
    slot: socket.socket
    process: subprocess.Popen[bytes]
    created: float = field(default_factory=time.monotonic)
    deleted: float | None = None
    # Times, and the CPU seconds used until then.
    usage: collections.deque[tuple[float, float]] = field(default_factory=collections.deque)


def reserved_port() -> socket.socket:
    """It refuses connections until a worker listens on the same port."""
    slot = socket.socket()
    slot.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
    slot.bind((LOOPBACK, 0))
    return slot


def port_of(slot: socket.socket) -> int:
    return int(slot.getsockname()[1])


class Site(Kubelet):
    def __init__(self, cluster: ControlPlane, services: list[str], most: int, share: float, speed: float) -> None:
        self.share, self.speed = share, speed
        self.pods: list[Pod] = []
        self.lock = threading.Lock()
        # Twice as many, as a deleted pod may still be finishing its requests.
        self.slots = {name: [cluster.enter_context(reserved_port()) for _ in range(2 * most)] for name in services}
        self.folder = cluster.folder
        text = f"global\n nbthread 1\n stats socket {self.folder}/admin level admin\n"
        text += "defaults\n mode http\n balance roundrobin\n http-reuse always\n timeout connect 1s\n"
        text += f" timeout client 1m\n timeout server {TIME_OUT}s\n"
        for name, slots in self.slots.items():
            text += f"listen {name}\n bind {self.folder}/{name}\n"
            text += "".join(f" server {port_of(slot)} {LOOPBACK}:{port_of(slot)} disabled\n" for slot in slots)
        (self.folder / "haproxy.cfg").write_text(text)
        cluster.enter_context(Server(self.folder, "haproxy", "-db", "-f", self.folder / "haproxy.cfg"))
        eventually("HAProxy", (self.folder / "admin").exists)
        cluster.callback(self.stop)
        super().__init__(cluster)

    def route(self, pod: Pod, state: str) -> None:
        with socket.socket(socket.AF_UNIX) as admin:
            admin.connect(str(self.folder / "admin"))
            admin.sendall(f"set server {pod.service}/{port_of(pod.slot)} state {state}\n".encode())
            admin.recv(1024)

    def add(self, pod: Json) -> None:
        if not (service := pod["metadata"]["labels"].get("app")):
            return
        taken = [own.slot for own in self.pods if own.process.poll() is None]
        slot = next(own for own in self.slots[service] if own not in taken)
        script = Path(__file__).with_name("worker.py")
        command = [sys.executable, "-SP", *map(str, (script, port_of(slot), self.share, self.speed))]
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.pods.append(own := Pod(pod["metadata"]["name"], service, slot, process))
        threading.Thread(target=self.bring_up, args=(own, pod), daemon=True).start()

    def bring_up(self, own: Pod, pod: Json) -> None:
        started = stamp()
        assert own.process.stdout
        own.process.stdout.readline()
        time.sleep(max(0, own.created + START_UP / self.speed - time.monotonic()))
        with self.lock:
            if own.deleted is not None or self.is_stopped:
                return
            self.route(own, "ready")
            own.usage.append(self.cpu_of(own))
        self.make_ready(pod, started)

    def remove(self, pod: Json) -> None:
        with self.lock:
            for own in (own for own in self.pods if own.name == pod["metadata"]["name"]):
                own.deleted = time.monotonic()
                self.route(own, "drain")
                assert own.process.stdin
                own.process.stdin.close()

    def cpu_of(self, pod: Pod) -> tuple[float, float]:
        return time.monotonic(), int(Path(f"/proc/{pod.process.pid}/schedstat").read_text().split()[0]) / 1e9

    def pod_metrics(self, asked: str) -> list[Json]:
        """The CPU that a service's ready pods really used, over the last `CPU_WINDOW`."""
        items, window = [], CPU_WINDOW / self.speed
        with self.lock:
            for pod in self.pods:
                if pod.deleted is None and pod.usage and f"app%3D{pod.service}" in asked:
                    pod.usage.append(latest := self.cpu_of(pod))
                    while latest[0] - pod.usage[1][0] >= window:
                        pod.usage.popleft()
                    seconds, used = latest[0] - pod.usage[0][0], latest[1] - pod.usage[0][1]
                    containers = [{"name": "app", "usage": {"cpu": f"{round(1e9 * used / seconds)}n"}}]
                    span = {"timestamp": stamp(), "window": f"{seconds:.3f}s"}
                    items.append({"metadata": {"name": pod.name}, "containers": containers, **span})
        return items

    def replica_seconds(self, service: str, start: float, end: float) -> float:
        """From a pod's creation to its deletion."""
        own = (pod for pod in self.pods if pod.service == service)
        return sum(max(0, min(pod.deleted or end, end) - max(pod.created, start)) for pod in own)

    def stop(self) -> None:
        self.is_stopped = True
        for pod in self.pods:
            pod.process.kill()
            pod.process.wait()
