"""Another project's server, as a child process that ends with its test."""

import os
import signal
import socket
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from harness.waiting import eventually

T = TypeVar("T")


def reserve_port(host: str = "127.0.0.1") -> socket.socket:
    """Holds a free port, which refuses connections until a server that asks for it listens."""
    holder = socket.socket()
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind((host, 0))
    return holder


def accepts_connections(port: int) -> None:
    with socket.socket() as probe:
        assert probe.connect_ex(("127.0.0.1", port)) == 0, f"nothing listens on port {port}"


class Daemon:
    """Runs in the folder of `log`. Its standard input stays open, and empty."""

    def __init__(self, log: Path, *command: str | Path, **variables: str) -> None:
        self.log = log
        with log.open("wb") as output:
            self.process = subprocess.Popen(
                command,
                cwd=log.parent,
                env=os.environ | {"HOME": str(log.parent)} | variables,
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
            )

    def __enter__(self) -> "Daemon":
        return self

    def __exit__(self, *_: object) -> None:
        # Nothing that it holds is wanted afterwards, and a clean stop can take many seconds.
        self.process.kill()
        self.process.communicate()

    def wait_for(self, check: Callable[[], T]) -> T:
        def while_alive() -> T:
            if self.process.poll() is not None:
                raise RuntimeError(f"{self.process.args[0]} exited:\n{self.log.read_text()}")
            return check()

        return eventually(while_alive, seconds=120)


def pause(process: subprocess.Popen[Any]) -> None:
    """Returns once all its threads have stopped, which is some time after the signal."""
    process.send_signal(signal.SIGSTOP)
    os.waitid(os.P_PID, process.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
