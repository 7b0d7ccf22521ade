"""Runs the `sh` blocks of the documentation as a reader would paste them."""

import os
import re
import shlex
import string
import subprocess
from pathlib import Path

from harness.caller import Caller
from harness.server import BINARY, REPOSITORY, Server


def blocks(page: str, heading: str) -> list[str]:
    """Those between this heading and the next."""
    text = (REPOSITORY / "docs" / page).read_text()
    section = re.search(rf"^#+ {heading}\n(.*?)(?=^##+ |\Z)", text, re.MULTILINE | re.DOTALL)
    return re.findall(r"^```sh\n(.*?)^```$", section[1], re.MULTILINE | re.DOTALL)


def paste(script: str, folder: Path, caller: Caller | None = None, **variables: str) -> str:
    """With a caller, `aws` and `weirgate request` act as them."""
    variables["PATH"] = f"{BINARY.parent}{os.pathsep}{os.environ['PATH']}"
    if caller:
        script = script.replace("http://127.0.0.1:7480", caller.endpoint)
        variables |= {
            "AWS_ENDPOINT_URL": caller.endpoint,
            "AWS_ACCESS_KEY_ID": caller.keys.access,
            "AWS_SECRET_ACCESS_KEY": caller.keys.secret,
        }
    result = subprocess.run(
        ["bash", "-euo", "pipefail", "-c", script],
        cwd=folder,
        env=os.environ | variables,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=170,
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def serving(block: str, folder: Path, **variables: str) -> Server:
    """The gateway that the block `NAME=VALUE… weirgate serve FLAG…` starts, on a free port."""
    command = string.Template(block.replace("\\\n", " ")).substitute(variables, PWD=folder)
    assignments, flags = map(shlex.split, command.split("weirgate serve"))
    environment = dict(assignment.split("=", 1) for assignment in assignments)
    return Server(folder, *flags, **environment)
