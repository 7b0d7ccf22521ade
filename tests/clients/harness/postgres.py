"""Debian's PostgreSQL, on loopback, in a folder that ends with it."""

import os
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from subprocess import PIPE

from harness.certificates import Authority
from harness.customers import unique
from harness.daemon import reserve_port
from harness.waiting import eventually

PASSWORD = "password-for-the-tests"
# It refuses to run as root.
OWNER = "postgres" if os.geteuid() == 0 else None


def program(name: str) -> Path:
    found = sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"))
    assert found, "PostgreSQL is not installed"
    return found[-1]


def new_schema() -> str:
    return unique("test").replace("-", "_")


class Postgres:
    """Keeps its port and its data from one start to the next. `authority` signs its certificate.

    With a `primary`, it is that server's standby.
    """

    def __init__(self, *settings: str, primary: "Postgres | None" = None) -> None:
        self.settings, self.primary = settings, primary
        self._holder = reserve_port()
        self.port = self._holder.getsockname()[1]

    def __enter__(self) -> "Postgres":
        self.folder = Path(tempfile.mkdtemp(prefix="postgres-"))
        self.authority = Authority(self.folder)
        (self.folder / "password").write_text(PASSWORD)
        if OWNER:
            for path in (self.folder, *self.folder.iterdir()):
                shutil.chown(path, OWNER)
        making = (
            "--no-sync --data-checksums --auth=scram-sha-256 --pwfile=password -U weirgate data"
        )
        command = [program("initdb"), "--locale=C", "--encoding=UTF8", *making.split()]
        if self.primary:
            copying = "--no-sync --checkpoint=fast --write-recovery-conf -D data"
            command = [program("pg_basebackup"), "-d", self.primary.url(), *copying.split()]
        subprocess.run(command, cwd=self.folder, user=OWNER, check=True, capture_output=True)
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.crash()
        self._holder.close()
        shutil.rmtree(self.folder)

    def url(self, schema: str = "", query: str = "sslmode=disable", port: int = 0) -> str:
        query += f"&schema={schema}" if schema else ""
        return f"postgres://weirgate:{PASSWORD}@127.0.0.1:{port or self.port}/postgres?{query}"

    def start(self) -> None:
        settings = (
            *(f"port={self.port}", "listen_addresses=127.0.0.1", "unix_socket_directories="),
            *("ssl=on", "ssl_cert_file=../cert.pem", "ssl_key_file=../key.pem"),
            *("max_connections=400", *self.settings),
        )
        command = [program("postgres"), "-D", "data", *(f"--{setting}" for setting in settings)]
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(command, cwd=self.folder, user=OWNER, stderr=log)
        eventually(self._ready, seconds=120)

    def stop(self) -> None:
        self._end(signal.SIGINT)

    def crash(self) -> None:
        """Ends it without a checkpoint, so that the next start recovers from its log."""
        self._end(signal.SIGQUIT)

    @contextmanager
    def paused(self) -> Iterator[None]:
        """It takes connections, and answers nothing."""
        pid = self.process.pid
        os.kill(pid, signal.SIGSTOP)
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        for child in children:
            os.kill(int(child), signal.SIGSTOP)
        try:
            yield
        finally:
            for each in (*children, pid):
                os.kill(int(each), signal.SIGCONT)

    def await_standby(self, connected: bool) -> None:
        """From now on a commit waits for a standby."""
        self.sql("alter system set synchronous_standby_names = '*'")
        self.sql("select pg_reload_conf()")

        def synchronous() -> None:
            assert self.sql("select sync_state from pg_stat_replication") == "sync"

        if connected:
            eventually(synchronous)

    def sql(self, statement: str) -> str:
        command = [program("psql"), "-XAtq", "-d", self.url(), "-c", statement]
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout.strip()

    @contextmanager
    def transaction(self, statement: str) -> Iterator[Callable[[], None]]:
        """Stays open after `statement`. Gives a function that ends it early."""
        command = [program("psql"), "-XAtq", "-v", "ON_ERROR_STOP=1", "-d", self.url()]
        with subprocess.Popen(command, stdin=PIPE, stdout=PIPE, text=True, bufsize=1) as psql:
            psql.stdin.write(f"begin; {statement}; select 'open';\n")
            assert psql.stdout.readline() == "open\n"
            yield psql.stdin.close

    def hold_commits(self, schema: str, name: str, seconds: int) -> None:
        """From now on, a commit that adds a key with `name` in it takes that long."""
        self.sql(f"""
            create function {schema}.hold() returns trigger language plpgsql
                as 'begin perform pg_sleep({seconds}); return new; end';
            create trigger hold after insert on {schema}.records for each row
                when (position('{name}' in new.key) > 0) execute function {schema}.hold()""")

    def wait_for_held_commit(self) -> None:
        def is_held() -> None:
            assert self.sql("select 1 from pg_stat_activity where wait_event = 'PgSleep'")

        eventually(is_held)

    def _ready(self) -> None:
        if self.process.poll() is not None:
            raise RuntimeError(f"PostgreSQL exited:\n{(self.folder / 'log').read_text()}")
        self.sql("select")

    def _end(self, how: signal.Signals) -> None:
        self.process.send_signal(how)
        self.process.wait(timeout=60)
