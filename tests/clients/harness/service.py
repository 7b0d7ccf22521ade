"""A server that the gateway depends on, and that a test may pause."""

import re
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from harness.daemon import Daemon, pause


class Service(Daemon):
    """Is ready once its output matches `ready`, whose first group is its URL."""

    def __init__(self, folder: Path, ready: str, *command: str | Path) -> None:
        super().__init__(folder / "service.log", *command)
        self.folder = folder

        def announced_url() -> str:
            line = re.search(ready, self.log.read_text(), re.DOTALL)
            assert line, f"{command} is not ready:\n{self.log.read_text()}"
            return line[1]

        try:
            self.url = self.wait_for(announced_url)
        except BaseException:
            self.__exit__()
            raise

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Connections are accepted, and nothing is answered."""
        pause(self.process)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)
