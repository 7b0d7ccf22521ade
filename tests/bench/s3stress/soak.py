"""Mixed requests at a steady rate, after which memory and open files must be level."""

import re
import socket
import time
from collections import Counter
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from statistics import median

from s3bench.client import LOOPBACK, Client
from s3bench.report import table
from s3bench.settings import BenchError, Settings, progress
from s3bench.weirgate import Weirgate
from s3bench.workloads import LARGE
from s3stress.background import repeating
from s3stress.books import audit
from s3stress.checks import require, running
from s3stress.writer import Writer

SECONDS, SAMPLES = 600, 600
CLIENTS, KEYS_EACH, PER_SECOND = 8, 100, 200
WEIGHTS = {"change": 35, "read": 45, "list": 8, "admin": 4, "session": 2, "denied": 3, "abandon": 3}
# From the second quarter of the run to the last. The first fills the caches.
MOST_GROWTH_MIB, MOST_GROWTH_FILES = 8, 8


def run(settings: Settings) -> None:
    gateway, seconds = Weirgate(settings), SECONDS * settings.scale
    done: list[Counter[str]] = [Counter() for _ in range(CLIENTS)]
    resident: list[float] = []
    files: list[float] = []
    with running(gateway):
        user, process = gateway.user, Path(f"/proc/{gateway.process.pid}")
        user.send("PUT", "/soak")
        writers = [Writer(user, "/soak", number, KEYS_EACH) for number in range(CLIENTS)]
        gateway.root.send("PUT", "/abandoned")
        gateway.root.send("PUT", "/abandoned/large", LARGE)
        # Plugins are compiled on first use.
        act(gateway, writers[0], "admin")

        def step(writer: Writer, counts: Counter[str]) -> None:
            (kind,) = writer.chance.choices(list(WEIGHTS), list(WEIGHTS.values()))
            act(gateway, writer, kind)
            counts[kind] += 1

        with ExitStack() as clients:
            for writer, counts in zip(writers, done, strict=True):
                clients.enter_context(
                    repeating(partial(step, writer, counts), CLIENTS / PER_SECOND)
                )
            for sample in range(1, SAMPLES + 1):
                time.sleep(seconds / SAMPLES)
                found = re.search(r"VmRSS:\s*(\d+)", (process / "status").read_text())
                if not found:
                    raise BenchError("the gateway has exited")
                resident.append(int(found[1]) / 1024)
                files.append(len(list((process / "fd").iterdir())))
                if sample % (SAMPLES // 10) == 0:
                    progress(f"soak: {sample * 100 // SAMPLES}%, in {resident[-1]:.0f} MiB")
        audit(gateway.root, writers)
    total, memory, open_files = sum(c.total() for c in done), quarters(resident), quarters(files)
    table(
        f"{total:,} mixed operations in {seconds:.0f} s: the median of each quarter",
        ["What", "First", "Second", "Third", "Last"],
        [["Resident memory, in MiB", *memory], ["Open files", *open_files]],
    )
    require(total > PER_SECOND * seconds / 10, "there was hardly any load")
    require(memory[3] - memory[1] <= MOST_GROWTH_MIB, "memory grows")
    require(open_files[3] - open_files[1] <= MOST_GROWTH_FILES, "open files grow")


def quarters(samples: list[float]) -> list[float]:
    length = len(samples) // 4
    return [median(samples[start : start + length]) for start in range(0, 4 * length, length)]


def act(gateway: Weirgate, writer: Writer, kind: str) -> None:
    user, root = writer.user, gateway.root
    match kind:
        case "read" if writer.stored:
            writer.read_back([writer.some_key()])
        case "change" | "read":
            writer.change()
        case "list":
            user.send("GET", f"{writer.bucket}?list-type=2&prefix={writer.prefix}")
        case "admin":
            root.send("GET", "/?ostor-usage")
            root.send(
                "PUT", f"/?ostor-quotas&bucket=abandoned&quota-size={writer.chance.randint(9, 99)}"
            )
        case "session":
            user.send("GET", "/?Action=GetSessionToken")
        case "denied":
            answer = begin(user, user.head("GET", "/abandoned/large").encode())
            require(answer == b"HTTP/1.1 403", f"a stranger got {answer!r}")
        case _ if writer.chance.random() < 0.5:
            begin(root, root.head("GET", "/abandoned/large").encode())
        case _:
            begin(root, root.head("PUT", "/abandoned/cut", LARGE).encode() + LARGE.data[: 1 << 20])


def begin(user: Client, start: bytes) -> bytes:
    """Sends no more than this, and hangs up once the reply has begun."""
    with socket.create_connection((LOOPBACK, user.port), timeout=60) as connection:
        connection.sendall(start)
        connection.shutdown(socket.SHUT_WR)
        return connection.recv(12)
