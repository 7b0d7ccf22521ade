"""Runs `weirgate` as an operator would."""

import json
import os
import pty
import subprocess
from dataclasses import dataclass, field
from typing import Any

from harness.caller import Caller, Keys
from harness.customers import Customer, unique
from harness.server import BINARY


@dataclass(frozen=True)
class Operator:
    variables: dict[str, str] = field(default_factory=dict)

    @staticmethod
    def of(caller: Caller, **variables: str) -> "Operator":
        return Operator(
            variables
            | {
                "AWS_ENDPOINT_URL": caller.endpoint,
                "AWS_ACCESS_KEY_ID": caller.keys.access,
                "AWS_SECRET_ACCESS_KEY": caller.keys.secret,
            }
        )

    def run(self, line: str, *words: Any, **streams: Any) -> subprocess.CompletedProcess:
        """`line` is split at its spaces, and `words` follow as they are."""
        return subprocess.run(
            [BINARY, *line.split(), *map(str, words)],
            env=os.environ | self.variables,
            stdout=subprocess.PIPE,
            text=True,
            timeout=120,
            **{"stderr": subprocess.PIPE} | (streams or {"stdin": subprocess.DEVNULL}),
        )

    def __call__(self, line: str, *words: Any, **streams: Any) -> str:
        result = self.run(line, *words, **streams)
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    def json(self, line: str, *words: Any) -> Any:
        return json.loads(self(line, *words, "--json"))

    def fails(self, line: str, *words: Any) -> str:
        result = self.run(line, *words)
        assert result.returncode in (1, 2), result.stdout + result.stderr
        return result.stderr

    def at_terminal(self, line: str, typed: str = "") -> tuple[int, str]:
        """The exit status, and what standard error drew."""
        ours, theirs = pty.openpty()
        os.write(ours, typed.encode())
        terminal = Operator(self.variables | {"TERM": "xterm"})
        status = terminal.run(line, stdin=theirs, stderr=theirs).returncode
        os.write(theirs, b"\0")
        drawn = b""
        while not drawn.endswith(b"\0"):
            drawn += os.read(ours, 65536)
        os.close(ours)
        os.close(theirs)
        return status, drawn.decode()

    def create_customer(self, *words: str, id: str | None = None) -> Customer:
        user = self.json("user create", *words, id or unique("customer"))
        endpoint = self.variables["AWS_ENDPOINT_URL"]
        return Customer(endpoint, pair(user["keys"][0]), id=user["id"], email=user["email"])


def pair(key: dict[str, str]) -> Keys:
    return Keys(key["access_key"], key["secret_key"])
