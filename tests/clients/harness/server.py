"""The gateway as a child process."""

import os
import re
import subprocess
from pathlib import Path

from harness.caller import Caller, Keys
from harness.waiting import eventually

REPOSITORY = Path(__file__).parents[3]
BINARY = Path(os.environ.get("WEIRGATE_BIN", REPOSITORY / "target/debug/weirgate")).resolve()
# Shared, so that the built-in plugins are compiled once.
PLUGIN_CACHE = REPOSITORY / "target/tmp/plugin-cache"
ROOT_KEYS = Keys("ROOTACCESSKEY0000000", "root-secret-key-for-the-client-tests-000")


class Server:
    """`weirgate serve FLAGS`, with its data and its log in `folder`."""

    def __init__(self, folder: Path, *flags: str, **variables: str) -> None:
        self.folder = folder
        self.flags = flags
        self.variables = variables
        self.log = folder / "server.log"
        self.program = BINARY

    def __enter__(self) -> "Server":
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    @property
    def root(self) -> Caller:
        return Caller(self.endpoint, ROOT_KEYS)

    def start(self) -> None:
        """Each start picks a new port, so callers made before it are stale."""
        place = ("--data-dir", self.folder / "data", "--listen", "127.0.0.1:0")
        command = [self.program, "serve", *place]
        with self.log.open("wb") as log:
            self.process = subprocess.Popen(
                [*command, *self.flags],
                env=os.environ
                | {"WEIRGATE_PLUGIN_CACHE": str(PLUGIN_CACHE)}
                | self.variables
                | {
                    "WEIRGATE_ROOT_ACCESS_KEY": ROOT_KEYS.access,
                    "WEIRGATE_ROOT_SECRET_KEY": ROOT_KEYS.secret,
                },
                stdin=subprocess.DEVNULL,
                stderr=log,
            )
        try:
            self.endpoint = eventually(self._logged_endpoint, seconds=120)
        except BaseException:
            self.kill()
            raise

    def stop(self) -> None:
        """Stops with SIGTERM, which must end in a clean exit."""
        self.process.terminate()
        try:
            status = self.process.wait(timeout=60)
        finally:
            self.kill()
        assert status == 0, f"the server exited with {status}:\n{self.log.read_text()}"

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()

    def restart(self) -> None:
        self.stop()
        self.start()

    def _logged_endpoint(self) -> str:
        if self.process.poll() is not None:
            raise RuntimeError(f"the server exited at once:\n{self.log.read_text()}")
        log = self.log.read_text()
        line = re.search(r"listening on (http://127\.0\.0\.1:\d+)\D", log)
        assert line, f"the server has not named its port:\n{log}"
        return line[1]
