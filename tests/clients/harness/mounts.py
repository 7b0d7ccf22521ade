"""A file system in a mount namespace of the test's own."""

import os
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def tmpfs(mount: Path, options: str) -> Iterator[Path]:
    """Other processes reach it through the one that holds the namespace."""
    mount.mkdir()
    as_root = ["--map-root-user"] if os.geteuid() else []
    script = 'mount -t tmpfs -o "$1" tmpfs "$0" && echo mounted && exec cat'
    command = ["unshare", *as_root, "--mount", "sh", "-c", script, mount, options]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline() == b"mounted\n"
        yield Path(f"/proc/{holder.pid}/root{mount}")
