"""A gateway that is upgraded in place, and so outlives the process that the test started."""

import os
import select
import signal
from pathlib import Path

from harness.server import BINARY, Server
from harness.waiting import eventually


class Process:
    """One that need not be the test's child."""

    def __init__(self, pid: int) -> None:
        self.pid, self._handle = pid, os.pidfd_open(pid)

    def signal(self, which: signal.Signals) -> None:
        if not self.has_ended():
            signal.pidfd_send_signal(self._handle, which)

    def has_ended(self, seconds: float = 0) -> bool:
        return bool(select.select([self._handle], [], [], seconds)[0])


class UpgradedServer(Server):
    """Runs `program`, which a test may replace, with the settings in `config`."""

    def __init__(self, folder: Path, *flags: str, **variables: str) -> None:
        self.config, self.pid_file = folder / "weirgate.toml", folder / "pid"
        self.config.touch()
        files = ("--config", str(self.config), "--pid-file", str(self.pid_file))
        super().__init__(folder, *files, *flags, **variables)
        self.program = folder / "weirgate"
        self.program.symlink_to(BINARY)
        self.processes: list[Process] = []

    def start(self) -> None:
        super().start()
        self.processes.append(Process(self.process.pid))

    def __exit__(self, *_: object) -> None:
        for process in self.processes:
            process.signal(signal.SIGKILL)
        self.process.wait()
        assert "panicked" not in self.log.read_text()

    def ask(self, which: signal.Signals, answer: str) -> None:
        """Signals the serving process, and waits until the log has `answer` once more."""

        def answered() -> None:
            assert self.log.read_text().count(answer) > before, self.log.read_text()

        before = self.log.read_text().count(answer)
        self.processes[-1].signal(which)
        eventually(answered, seconds=90)

    def upgrade(self) -> Process:
        """Gives the old process, which may still be finishing its requests."""
        self.ask(signal.SIGUSR2, "upgraded: the new process serves")
        self.processes.append(Process(int(self.pid_file.read_text())))
        return self.processes[-2]
