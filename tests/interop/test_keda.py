"""KEDA's external scaler, through grpcio and messages that protoc generates."""

import contextlib
import json
import subprocess
import sys
import tempfile
import unittest
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import grpc
from harness import PATIENCE, POOL, Daemon, eventually, running

sys.path.append(str(Path(__file__).parent))
MESSAGES: Any
SERVICES: Any
MESSAGES, SERVICES = grpc.protos_and_services("externalscaler.proto")
KEDA = 'keda.listen = "127.0.0.1:0"\n'
STEERED = POOL + KEDA + 'pools.web.executors = [{ type = "keda" }]\n'
DIRECT = [("grpc.enable_http_proxy", 0)]


@contextlib.contextmanager
def scaler_of(daemon: Daemon, authority: str = "") -> Iterator[Any]:
    address = f"127.0.0.1:{daemon.port('scaler is listening on ')}"
    if authority:
        credentials = grpc.ssl_channel_credentials(authority.encode())
        channel = grpc.secure_channel(address, credentials, DIRECT)
    else:
        channel = grpc.insecure_channel(address, DIRECT)
    with channel:
        yield SERVICES.ExternalScalerStub(channel)


def reference(**metadata: str) -> Any:
    return MESSAGES.ScaledObjectRef(name="web", namespace="shop", scalerMetadata=metadata)


def outcome(call: Callable[[], object]) -> object:
    """The call's result, or the name of its error."""
    try:
        return call()
    except grpc.RpcError as error:
        return error.code().name


def count(scaler: Any, **metadata: str) -> object:
    def ask() -> int:
        request = MESSAGES.GetMetricsRequest(scaledObjectRef=reference(**metadata))
        (value,) = scaler.GetMetrics(request, timeout=PATIENCE).metricValues
        assert value.metricValue == value.metricValueFloat
        return int(value.metricValue)

    return outcome(ask)


def wait_for(scaler: Any, expected: object, **metadata: str) -> None:
    eventually(f"the answer {expected}", lambda: count(scaler, **metadata) == expected)


class Keda(unittest.TestCase):
    def test_the_value_is_the_count_and_unknown_is_an_error(self) -> None:
        with running(STEERED) as daemon, scaler_of(daemon) as scaler:
            (spec,) = scaler.GetMetricSpec(reference()).metricSpecs
            self.assertEqual((spec.targetSize, spec.targetSizeFloat), (1, 1.0))
            self.assertEqual(count(scaler), "UNAVAILABLE")
            self.assertEqual(outcome(lambda: scaler.IsActive(reference())), "UNAVAILABLE")
            changes = scaler.StreamIsActive(reference(), timeout=PATIENCE)
            for replicas in (7, 0, 2):
                daemon.pin(replicas)
                wait_for(scaler, replicas)
                self.assertEqual(scaler.IsActive(reference()).result, replicas > 0)
                self.assertEqual(next(changes).result, replicas > 0)
            daemon.call("PUT", "/v1/pools/web/override", {"mode": "pause", "ttl": 600})
            wait_for(scaler, "UNAVAILABLE")
            self.assertEqual(count(scaler, pool="other"), "NOT_FOUND")
            self.assertEqual(count(scaler, pool="x" * 100_000), "OUT_OF_RANGE")

    def test_a_dry_run_steers_nothing(self) -> None:
        for executors in ("[]", '[{ type = "keda", dry_run = true }]'):
            config = f"{POOL}{KEDA}pools.web.executors = {executors}"
            with running(config) as daemon, scaler_of(daemon) as scaler:
                daemon.pin(3)
                self.assertEqual(count(scaler), "FAILED_PRECONDITION")

    def test_each_group_has_its_own_count(self) -> None:
        config = f"""{POOL}{KEDA}
            pools.web.allocation = "dedicated"
            pools.web.classes.pay.service_time = "100ms"
            pools.web.classes.pay.sla = {{ within = "1s", probability = 0.95 }}
            pools.web.executors = [
                {{ type = "keda", group = "browse" }}, {{ type = "keda", group = "pay" }},
            ]"""
        with running(config) as daemon, scaler_of(daemon) as scaler:
            classes = {"browse": {"arrival_rate": 500}, "pay": {"arrival_rate": 10}}
            daemon.call("POST", "/v1/observations", {"pool": "web", "classes": classes})

            def agree() -> bool:
                decision = json.loads(daemon.call("GET", "/v1/pools/web"))["decision"] or {}
                decided = [group["replicas"] for group in decision.get("groups", [])]
                told = [count(scaler, group=group) for group in classes]
                return told == decided and decided[0] > 50 > decided[1]

            eventually("the groups' counts", agree)
            self.assertEqual(count(scaler), "FAILED_PRECONDITION")

    def test_tokens_are_checked_and_rotate(self) -> None:
        files = {role: f"{role}-token" for role in ("admin", "read", "ingest")}
        config = STEERED + "".join(f'server.{role}_token_file = "{role}"\n' for role in files)
        with running(config, files) as daemon, scaler_of(daemon) as scaler:
            daemon.token = "admin-token"
            daemon.pin(3)
            wait_for(scaler, 3, tokenFromEnv="read-token")
            self.assertEqual(count(scaler), "UNAUTHENTICATED")
            self.assertEqual(outcome(lambda: scaler.GetMetricSpec(reference())), "UNAUTHENTICATED")
            self.assertEqual(count(scaler, token="ingest-token"), "PERMISSION_DENIED")
            changes = scaler.StreamIsActive(reference(token="read-token"), timeout=PATIENCE)
            self.assertTrue(next(changes).result)
            (daemon.folder / "read").write_text("another-token")
            self.assertEqual(outcome(lambda: next(changes)), "UNAUTHENTICATED")
            wait_for(scaler, 3, token="another-token")

    def test_a_whole_token_file_is_taken_as_the_token(self) -> None:
        files = {"admin": "admin-token", "read": "new-token # keda"}
        config = STEERED + "".join(f'server.{role}_token_file = "{role}"\n' for role in files)
        with running(config, files) as daemon, scaler_of(daemon) as scaler:
            daemon.token = "admin-token"
            daemon.pin(3)
            for text in ("new-token # keda\n", "# rotated\r\nold-token\r\nnew-token\r\n"):
                wait_for(scaler, 3, tokenFromEnv=text)
            self.assertEqual(count(scaler, tokenFromEnv="old-token # new-token"), "UNAUTHENTICATED")

    def test_a_keda_that_never_asks_or_is_always_refused_is_a_failure(self) -> None:
        config = STEERED + 'control.stale_after = "2s"\nserver.admin_token_file = "admin"\n'
        with running(config, {"admin": "admin-token"}) as daemon, scaler_of(daemon) as scaler:
            daemon.token = "admin-token"
            daemon.pin(3)

            def shows(words: str, token: str = "") -> bool:
                if token:
                    count(scaler, token=token)
                return words in json.dumps(json.loads(daemon.call("GET", "/v1/pools/web"))["executors"])

            eventually("the silence", lambda: shows("KEDA has not asked"))
            self.assertIn('executor="keda"} 0', daemon.call("GET", "/metrics"))
            eventually("the refusals", lambda: shows("every call from KEDA is refused", "wrong"))
            eventually("the recovery", lambda: shows('"ok"', "admin-token"))

    def test_tls(self) -> None:
        with tempfile.TemporaryDirectory() as folder:
            command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes"
            command += " -subj /CN=test -addext subjectAltName=IP:127.0.0.1 -keyout key -out cert"
            subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
            files = {name: Path(folder, name).read_text() for name in ("cert", "key")}
        config = STEERED + 'keda.tls = { cert_file = "cert", key_file = "key" }'
        with running(config, files) as daemon, scaler_of(daemon, files["cert"]) as scaler:
            daemon.pin(3)
            wait_for(scaler, 3)
