"""A real etcd, API server and controller manager on loopback. No kubelet runs; `Kubelet` stands in."""

import contextlib
import http.client
import json
import os
import re
import secrets
import socket
import ssl
import subprocess
import tempfile
import threading
import time
import urllib.request
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Self, TypeVar

T = TypeVar("T")
Json = dict[str, Any]

ROOT = Path(__file__).resolve().parents[2]
CHART = ROOT / "deploy/helm/provisiond"
LOOPBACK = "127.0.0.1"
PATIENCE = 120
FOR_PODS = ("serviceaccount", "deployment", "replicaset")
APIS = {
    "deployments": "/apis/apps/v1",
    "replicasets": "/apis/apps/v1",
    "statefulsets": "/apis/apps/v1",
    "horizontalpodautoscalers": "/apis/autoscaling/v2",
    "slaautoscalers": "/apis/provisiond.dev/v1",
}
BROKEN = (OSError, http.client.HTTPException)


class Refused(OSError):
    """The API server answered with an error."""


def eventually(what: str, probe: Callable[[], T | None], patience: float = PATIENCE) -> T:
    deadline, trouble = time.monotonic() + patience, None
    while time.monotonic() < deadline:
        try:
            if found := probe():
                return found
        except (*BROKEN, KeyError) as error:
            trouble = error
        time.sleep(0.1)
    raise TimeoutError(f"gave up waiting for {what}; the last error was {trouble!r}")


def free_port() -> int:
    with socket.create_server((LOOPBACK, 0)) as listener:
        return int(listener.getsockname()[1])


def stamp() -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())


def path(namespace: str, plural: str, name: str = "") -> str:
    return f"{APIS.get(plural, '/api/v1')}/namespaces/{namespace}/{plural}/{name}".rstrip("/")


def workload(name: str, replicas: int, container: Json | None = None, **spec: Any) -> Json:
    labels = {"app": name}
    containers = [{"name": "app", "image": "none", **(container or {})}]
    template = {"metadata": {"labels": labels}, "spec": {"containers": containers}}
    spec |= {"replicas": replicas, "selector": {"matchLabels": labels}, "template": template}
    return {"metadata": {"name": name}, "spec": spec}


def target(name: str) -> Json:
    return {"apiVersion": "apps/v1", "kind": "Deployment", "name": name}


def sla_autoscaler(name: str, **spec: Any) -> Json:
    spec = {"scaleTargetRef": target(name), "sla": {"within": "1s", "probability": 0.95}} | spec
    return {"apiVersion": "provisiond.dev/v1", "kind": "SlaAutoscaler", "metadata": {"name": name}, "spec": spec}


class Server:
    """A process with a log file, which is killed on leaving a `with`."""

    def __init__(self, folder: Path, *command: object) -> None:
        self.command = [str(word) for word in command]
        self.log = folder / f"{Path(self.command[0]).name}.log"
        self.start()

    def start(self) -> None:
        with self.log.open("w") as log:
            environment = os.environ | {"NO_PROXY": "*"}
            self.process = subprocess.Popen(self.command, stdout=log, stderr=log, env=environment)

    def url(self) -> str:
        """Of a server that was given port 0."""
        pattern = re.compile(r"(?i)listening on.*?(127\.0\.0\.1:[1-9]\d*)")
        return "http://" + eventually(f"{self.log} to name a port", lambda: pattern.search(self.log.read_text()))[1]

    def call(self, method: str, route: str, body: Any = None, token: str = "") -> Any:
        headers = {"Content-Type": "application/json"} | ({"Authorization": f"Bearer {token}"} if token else {})
        data = None if body is None else json.dumps(body).encode()
        request = urllib.request.Request(self.url() + route, data, headers, method=method)
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=30) as reply:
            text = reply.read().decode()
        return text if reply.headers.get("Content-Type", "").startswith("text/plain") else json.loads(text or "null")

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()


def prometheus(folder: Path, seconds: float, groups: list[Json]) -> Server:
    """Scrapes the static groups, and keeps the labels that they export."""
    job = {"job_name": "test", "honor_labels": True, "static_configs": groups}
    config = {"global": {"scrape_interval": f"{round(seconds * 1000)}ms"}, "scrape_configs": [job]}
    (folder / "prometheus.yml").write_text(json.dumps(config))
    flags = {"config.file": folder / "prometheus.yml", "storage.tsdb.path": folder / "tsdb"}
    return Server(folder, "prometheus", f"--web.listen-address={LOOPBACK}:0", *as_flags(flags))


def as_flags(flags: Json) -> list[str]:
    return [f"--{name}={value}" for name, value in flags.items()]


class ControlPlane(contextlib.ExitStack):
    """Leaving the `with` stops every process, and removes the folder."""

    def __enter__(self) -> Self:
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory()))
        self.port, self.token = free_port(), secrets.token_hex(16)
        self.certificate, self.key = self.folder / "apiserver.crt", self.folder / "apiserver.key"
        self.kubeconfig = self.kubeconfig_for("admin", self.token)
        self.idle: list[http.client.HTTPSConnection] = []
        self.lock = threading.Lock()
        self.callback(self.close_idle)
        try:
            self.api_server = self.start_servers()
            self.wait_until_ready()
        except BaseException:
            self.close()
            raise
        return self

    def close_idle(self) -> None:
        for connection in self.idle:
            connection.close()

    def start_servers(self) -> Server:
        clients, peers = (f"http://{LOOPBACK}:{free_port()}" for _ in range(2))
        etcd = {
            "data-dir": self.folder / "etcd",
            "listen-client-urls": clients,
            "advertise-client-urls": clients,
            "listen-peer-urls": peers,
            "initial-advertise-peer-urls": peers,
            "initial-cluster": f"default={peers}",
            "unsafe-no-fsync": "true",
        }
        self.etcd = self.enter_context(Server(self.folder, "etcd", *as_flags(etcd)))
        (self.folder / "users").write_text(f"{self.token},admin,admin,system:masters\n")
        rules = [{"level": "None", "users": ["admin", "system:apiserver"]}, {"level": "Metadata"}]
        policy = {"apiVersion": "audit.k8s.io/v1", "kind": "Policy", "rules": rules}
        (self.folder / "policy").write_text(json.dumps(policy))
        api_server = {
            "etcd-servers": clients,
            "cert-dir": self.folder,
            "bind-address": LOOPBACK,
            "secure-port": self.port,
            # With a reconciler, it would refuse to advertise loopback.
            "advertise-address": LOOPBACK,
            "endpoint-reconciler-type": "none",
            "service-cluster-ip-range": "10.0.0.0/24",
            "authorization-mode": "RBAC",
            "token-auth-file": self.folder / "users",
            "service-account-issuer": f"https://{LOOPBACK}:{self.port}",
            "service-account-key-file": self.key,
            "service-account-signing-key-file": self.key,
            "audit-policy-file": self.folder / "policy",
            "audit-log-path": self.folder / "audit",
            "shutdown-watch-termination-grace-period": "1s",
        }
        return self.enter_context(Server(self.folder, "kube-apiserver", *as_flags(api_server)))

    def wait_until_ready(self) -> None:
        eventually("the API server", lambda: self.call("GET", "/readyz") == "ok")

    def manager(self, controllers: Sequence[str], flags: Json | None = None, kubeconfig: Path | None = None) -> Server:
        fixed = {
            "kubeconfig": kubeconfig or self.kubeconfig,
            "controllers": ",".join(controllers),
            "bind-address": LOOPBACK,
            "secure-port": 0,
            "leader-elect": "false",
        }
        return Server(self.folder, "kube-controller-manager", *as_flags(fixed | (flags or {})))

    def kubeconfig_for(self, name: str, token: str) -> Path:
        cluster = {"server": f"https://{LOOPBACK}:{self.port}", "certificate-authority": str(self.certificate)}
        config = {
            "apiVersion": "v1",
            "kind": "Config",
            "clusters": [{"name": name, "cluster": cluster}],
            "users": [{"name": name, "user": {"token": token}}],
            "contexts": [{"name": name, "context": {"cluster": name, "user": name}}],
            "current-context": name,
        }
        (self.folder / f"{name}.conf").write_text(json.dumps(config))
        return self.folder / f"{name}.conf"

    def account(self, namespace: str, name: str) -> Path:
        """A kubeconfig with the rights of a service account."""
        issued = self.call("POST", path(namespace, "serviceaccounts", f"{name}/token"), {"spec": {}})
        return self.kubeconfig_for(f"{namespace}-{name}", issued["status"]["token"])

    def connect(self, timeout: float | None) -> http.client.HTTPSConnection:
        trust = ssl.create_default_context(cafile=self.certificate)
        return http.client.HTTPSConnection(LOOPBACK, self.port, context=trust, timeout=timeout)

    def call(self, method: str, route: str, body: Any = None) -> Any:
        """As the administrator. A PATCH is a merge patch."""
        media_type = "application/merge-patch+json" if method == "PATCH" else "application/json"
        headers = {"Authorization": f"Bearer {self.token}", "Content-Type": media_type}
        with self.lock:
            kept = self.idle.pop() if self.idle else None
        connection = kept or self.connect(60)
        try:
            connection.request(method, route, None if body is None else json.dumps(body), headers)
            reply = connection.getresponse()
            text = reply.read().decode()
        except BROKEN:
            connection.close()
            if not kept:
                raise
            return self.call(method, route, body)
        self.idle.append(connection)
        if reply.status >= 400:
            raise Refused(f"{method} {route}: {text}")
        return json.loads(text) if text.startswith("{") else text

    def run(self, tool: str, *arguments: object, given: str = "") -> str:
        """kubectl or helm, with no files but this cluster's."""
        environment = {"PATH": os.environ["PATH"], "HOME": str(self.folder), "KUBECONFIG": str(self.kubeconfig)}
        command = [tool, *map(str, arguments)]
        done = subprocess.run(command, input=given, env=environment, capture_output=True, text=True, check=False)
        if done.returncode:
            raise Refused(f"{command}: {done.stderr}")
        return done.stdout

    def namespace(self, name: str) -> str:
        self.call("POST", "/api/v1/namespaces", {"metadata": {"name": name}})
        # Pods are refused until their account exists.
        with contextlib.suppress(Refused):
            self.call("POST", path(name, "serviceaccounts"), {"metadata": {"name": "default"}})
        return name

    def requests(self, namespace: str, account: str, stage: str = "RequestReceived") -> list[Json]:
        """Those of a service account so far, from the audit log."""
        user = f'"system:serviceaccount:{namespace}:{account}"'
        lines = (self.folder / "audit").read_text().split("\n")[:-1]
        return [json.loads(line) for line in lines if user in line and f'"stage":"{stage}"' in line]

    def define_objects(self) -> None:
        """Helm leaves the chart's definition behind."""
        self.run("helm", "install", "first", CHART)
        self.run("helm", "uninstall", "first")

    def install(self, binary: Path, namespace: str, folder: Path, values: Json, *flags: str) -> Server:
        """Installs the chart, and runs the daemon as its pod would: with its files and its account."""
        (folder / "values.json").write_text(json.dumps(values))
        self.run("helm", "upgrade", "--install", "provisiond", CHART, "-n", namespace, "-f", folder / "values.json")
        for role in ("admin", "read", "ingest"):
            template = f'go-template={{{{index .data "{role}-token" | base64decode}}}}'
            token = self.run("kubectl", "get", "secret", "provisiond", "-n", namespace, "-o", template)
            (folder / f"{role}-token").write_text(token)
        text = self.call("GET", path(namespace, "configmaps", "provisiond"))["data"]["provisiond.toml"]
        for in_pod, here in {
            "0.0.0.0:9470": f"{LOOPBACK}:0",
            "/var/lib/provisiond": str(folder / "state"),
            "[kubernetes]": f'[kubernetes]\nkubeconfig = "{self.account(namespace, "provisiond")}"',
        }.items():
            assert in_pod in text
            text = text.replace(in_pod, here)
        (folder / "provisiond.toml").write_text(text)
        return Server(folder, binary, "run", "--config", folder / "provisiond.toml", *flags)


class Kubelet:
    """Marks each pod ready after the seconds in its container's one argument, or at once."""

    def __init__(self, cluster: ControlPlane) -> None:
        self.cluster = cluster
        self.known: set[str] = set()
        self.is_stopped = False
        threading.Thread(target=self.watch, daemon=True).start()

    def watch(self) -> None:
        headers = {"Authorization": f"Bearer {self.cluster.token}"}
        while not self.is_stopped:
            with contextlib.suppress(*BROKEN, ValueError), contextlib.closing(self.cluster.connect(None)) as connection:
                connection.request("GET", "/api/v1/pods?watch=1", headers=headers)
                for line in connection.getresponse():
                    event = json.loads(line)
                    if event.get("type") == "DELETED":
                        self.remove(event["object"])
                    elif event.get("type") == "ADDED" and event["object"]["metadata"]["uid"] not in self.known:
                        self.known.add(event["object"]["metadata"]["uid"])
                        self.add(event["object"])
            time.sleep(0.2)

    def add(self, pod: Json) -> None:
        (seconds,) = pod["spec"]["containers"][0].get("args", ["0"])
        timer = threading.Timer(float(seconds), self.make_ready, [pod, stamp()])
        timer.daemon = True
        timer.start()

    def make_ready(self, pod: Json, started: str) -> None:
        ready = {"type": "Ready", "status": "True", "lastTransitionTime": stamp()}
        status = {"phase": "Running", "startTime": started, "conditions": [ready]}
        # The pod may have gone.
        with contextlib.suppress(*BROKEN):
            route = path(pod["metadata"]["namespace"], "pods", pod["metadata"]["name"])
            self.cluster.call("PATCH", f"{route}/status", {"status": status})

    def remove(self, pod: Json) -> None:
        self.known.discard(pod["metadata"]["uid"])
