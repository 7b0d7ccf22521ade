"""RabbitMQ, with an Erlang port mapper of its own, all on loopback."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import pika

from harness.daemon import Daemon, accepts_connections, reserve_port

# The script on PATH is a wrapper that switches to the system's rabbitmq user and folders.
SCRIPT = "/usr/lib/rabbitmq/bin/rabbitmq-server"
USER, PASSWORD, VHOST = "app", "broker-p@ssword/of:the-tests", "events"

DEFINITIONS = f"""{{
  "vhosts": [{{"name": "/"}}, {{"name": "{VHOST}"}}],
  "users": [
    {{"name": "guest", "password": "guest", "tags": ""}},
    {{"name": "{USER}", "password": "{PASSWORD}", "tags": ""}}
  ],
  "permissions": [
    {{"user": "guest", "vhost": "/", "configure": ".*", "write": ".*", "read": ".*"}},
    {{"user": "{USER}", "vhost": "{VHOST}", "configure": ".*", "write": ".*", "read": ".*"}}
  ]
}}"""


@dataclass(frozen=True)
class RabbitMQ:
    """`guest` may use the virtual host `/`, and USER may use VHOST."""

    port: int

    @property
    def url(self) -> str:
        return f"amqp://127.0.0.1:{self.port}"

    def connect(self, vhost: str = "/") -> pika.BlockingConnection:
        login = pika.PlainCredentials(*((USER, PASSWORD) if vhost == VHOST else ("guest", "guest")))
        return pika.BlockingConnection(
            pika.ConnectionParameters("127.0.0.1", self.port, vhost, login, heartbeat=0)
        )


@contextmanager
def running_rabbitmq(folder: Path) -> Iterator[RabbitMQ]:
    with ExitStack() as stack:
        amqp, mapper, distribution = (
            stack.enter_context(reserve_port()).getsockname()[1] for _ in range(3)
        )
        (folder / "definitions.json").write_text(DEFINITIONS)
        (folder / "plugins").write_text("[].")
        (folder / "rabbitmq.conf").write_text(
            f"listeners.tcp.1 = 127.0.0.1:{amqp}\nload_definitions = {folder}/definitions.json\n"
        )

        command = ("epmd", "-address", "127.0.0.1", "-port", str(mapper))
        epmd = stack.enter_context(Daemon(folder / "epmd.log", *command))
        epmd.wait_for(lambda: accepts_connections(mapper))

        broker = Daemon(
            folder / "rabbitmq.log",
            SCRIPT,
            ERL_EPMD_PORT=str(mapper),
            # Unlike RabbitMQ's own settings, this reaches the short-lived nodes that it starts.
            ERL_AFLAGS="-start_epmd false -kernel inet_dist_use_interface {127,0,0,1}",
            # Makes the script replace itself with the broker, so that there is one process to end.
            RUNNING_UNDER_SYSTEMD="true",
            RABBITMQ_NODENAME="rabbit@localhost",
            RABBITMQ_DIST_PORT=str(distribution),
            RABBITMQ_SCHEDULER_BIND_TYPE="u",
            RABBITMQ_CONF_ENV_FILE=str(folder / "absent.conf"),
            RABBITMQ_ADVANCED_CONFIG_FILE=str(folder / "absent.config"),
            RABBITMQ_CONFIG_FILE=str(folder / "rabbitmq.conf"),
            RABBITMQ_ENABLED_PLUGINS_FILE=str(folder / "plugins"),
            RABBITMQ_MNESIA_BASE=str(folder / "data"),
            RABBITMQ_LOG_BASE=str(folder),
            RABBITMQ_LOGS="-",
        )
        stack.enter_context(broker).wait_for(lambda: accepts_connections(amqp))
        yield RabbitMQ(amqp)
