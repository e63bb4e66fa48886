"""A RabbitMQ of its own, on loopback."""

import contextlib
import os
import shutil
import socket
from pathlib import Path

from servers import Servers


def free_ports(count: int) -> list[int]:
    with contextlib.ExitStack() as stack:
        return [stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)]


async def start_rabbitmq(servers: Servers) -> tuple[int, int]:
    """Gives the ports for AMQP and for metrics."""
    amqp, metrics, distribution, names = free_ports(4)
    config = f"""
listeners.tcp.1 = 127.0.0.1:{amqp}
prometheus.tcp.ip = 127.0.0.1
prometheus.tcp.port = {metrics}
collect_statistics_interval = 500
log.console = true
log.file = false
"""
    home = servers.folder / "rabbitmq"
    home.mkdir()
    # Erlang's programs lie beside a RabbitMQ that brings its own.
    beside = Path(shutil.which("rabbitmq-server") or "").parent
    environment = os.environ | {
        "PATH": f"{beside}:{os.environ['PATH']}",
        "HOME": str(home),
        "ERL_EPMD_PORT": str(names),
        "RABBITMQ_NODENAME": "trial@localhost",
        "RABBITMQ_DIST_PORT": str(distribution),
        "RABBITMQ_MNESIA_BASE": str(home),
        "RABBITMQ_LOG_BASE": str(home),
        "RABBITMQ_CONFIG_FILE": str(servers.write("rabbitmq.conf", config)),
        "RABBITMQ_ENABLED_PLUGINS_FILE": str(servers.write("plugins", "[rabbitmq_prometheus].")),
        # With this the script becomes the server, so that stopping one stops the other.
        "RABBITMQ_ALLOW_INPUT": "1",
        "ERL_EPMD_ADDRESS": "127.0.0.1",
        "RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS": "-noinput -kernel inet_dist_use_interface {127,0,0,1} +S 1",
    }
    servers.launch("epmd", "epmd", environment=environment)
    log = servers.launch("rabbitmq", "rabbitmq-server", environment=environment)
    await servers.until("RabbitMQ", lambda: "Server startup complete" in log.read_text())
    return amqp, metrics
