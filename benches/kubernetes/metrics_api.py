"""Serves one of Kubernetes's metrics APIs from loopback, as metrics-server or an adapter would."""

import contextlib
import json
import ssl
import threading
from collections.abc import Callable, Iterator
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from control_plane import LOOPBACK, ControlPlane, Json, eventually, path


@contextlib.contextmanager
def serving(answer: Callable[[str], str | None], kind: str, tls: ssl.SSLContext | None = None) -> Iterator[int]:
    """Gives the port. `answer` takes a path with its query, and `kind` is the replies' media type."""

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"
        wbufsize = -1
        disable_nagle_algorithm = True

        def do_GET(self) -> None:
            body = (answer(self.path) or "").encode()
            self.send_response(200 if body else 404)
            self.send_header("Content-Type", kind)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_: Any) -> None:
            pass

    class Server(ThreadingHTTPServer):
        def handle_error(self, *_: Any) -> None:
            """Clients are killed at the end of a run."""

    with Server((LOOPBACK, 0), Handler) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server.server_port
        finally:
            server.shutdown()


def register(cluster: ControlPlane, group: str, kind: str, items: Callable[[str], list[Json]]) -> None:
    """`items` takes what follows the namespace in a request."""
    version = f"{group}/v1beta1"

    def answer(route: str) -> str | None:
        if "/namespaces/" in route:
            asked = route.split("/namespaces/")[1].partition("/")[2]
            return json.dumps({"kind": f"{kind}List", "apiVersion": version, "metadata": {}, "items": items(asked)})
        resource = {"name": "pods", "singularName": "", "namespaced": True, "kind": kind, "verbs": ["list"]}
        listing = {"kind": "APIResourceList", "apiVersion": "v1", "groupVersion": version, "resources": [resource]}
        return json.dumps(listing) if route.split("?")[0] == f"/apis/{version}" else None

    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(cluster.certificate, cluster.key)
    port = cluster.enter_context(serving(answer, "application/json", tls))
    # Any other type would send the API server to an address of the cluster's network.
    service = {"metadata": {"name": "metrics"}, "spec": {"type": "ExternalName", "externalName": "localhost"}}
    eventually("the namespace", lambda: cluster.call("POST", path("default", "services"), service))
    spec = {
        "group": group,
        "version": "v1beta1",
        "groupPriorityMinimum": 100,
        "versionPriority": 100,
        "service": {"namespace": "default", "name": "metrics", "port": port},
        "insecureSkipTLSVerify": True,
    }
    registration = {"metadata": {"name": f"v1beta1.{group}"}, "spec": spec}
    cluster.call("POST", "/apis/apiregistration.k8s.io/v1/apiservices", registration)
    eventually("the metrics API", lambda: cluster.call("GET", f"/apis/{version}"))
