"""Webhook signatures, verified by the Standard Webhooks project's own library."""

import base64
import http.server
import threading
import unittest

from harness import POOL, eventually, running
from standardwebhooks.webhooks import Webhook, WebhookVerificationError


class Signatures(unittest.TestCase):
    def test_each_request_is_signed_with_the_secret_of_the_moment(self) -> None:
        received: list[tuple[bytes, dict[str, str]]] = []

        class Receiver(http.server.BaseHTTPRequestHandler):
            def do_POST(self) -> None:
                body = self.rfile.read(int(self.headers["content-length"]))
                received.append((body, dict(self.headers)))
                self.send_response_only(204)
                self.end_headers()

        encoded = "whsec_" + base64.b64encode(bytes(range(32))).decode()
        with http.server.HTTPServer(("127.0.0.1", 0), Receiver) as server:
            threading.Thread(target=server.serve_forever, daemon=True).start()
            self.addCleanup(server.shutdown)
            url = f"http://127.0.0.1:{server.server_port}"
            executor = f'{{ type = "webhook", url = "{url}", secret_file = "secret" }}'
            config = f"{POOL}pools.web.executors = [{executor}]"
            with running(config, {"secret": encoded}) as daemon:
                daemon.pin(3)
                body, headers = eventually("a request", lambda: received)[0]
                self.assertEqual(Webhook(encoded).verify(body, headers)["replicas"], 3)
                (daemon.folder / "secret").write_text("plain words\n")
                daemon.pin(4)
                body, headers = eventually("another", lambda: received[1:])[0]
        self.assertEqual(Webhook(b"plain words").verify(body, headers)["replicas"], 4)
        with self.assertRaises(WebhookVerificationError):
            Webhook(encoded).verify(body, headers)
