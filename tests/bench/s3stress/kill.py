"""kill -9 under load: nothing acknowledged is lost, counters are exact, restarts are quick."""

import random
import signal
import threading
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

from s3bench import flat
from s3bench.client import concurrently
from s3bench.report import table
from s3bench.settings import BenchError, Settings, progress
from s3bench.weirgate import Weirgate
from s3stress.books import audit
from s3stress.checks import require, running
from s3stress.writer import Writer

ROUNDS, ROUNDS_WHEN_LARGE = 100, 3
WRITERS, KEYS_EACH = 16, 500
LOAD_SECONDS = (0.1, 1.0)
LONGEST_RESTART_SECONDS = 5


def run(settings: Settings) -> None:
    gateway, chance = Weirgate(settings), random.Random(0)
    rounds, objects = settings.scaled(ROUNDS), settings.scaled(flat.MANY_OBJECTS)
    with running(gateway):
        user = gateway.customer()
        user.send("PUT", "/killed")
        writers = [Writer(user, "/killed", number, KEYS_EACH) for number in range(WRITERS)]
        for number in range(1, rounds + 1):
            one_round(gateway, writers, chance.uniform(*LOAD_SECONDS))
            if number % 10 == 0:
                progress(f"kill: {number} of {rounds} rounds")
        flat.fill(gateway, objects)
        with gateway.awake():
            restarts = [one_round(gateway, writers, 1.0) for _ in range(ROUNDS_WHEN_LARGE)]
            concurrently(lambda writer: writer.read_back(writer.stored), writers)
    acknowledged = sum(writer.acknowledged for writer in writers)
    table(
        "kill -9 under load, with nothing lost and the counters exact",
        ["What", "Figure"],
        [
            ["Rounds", rounds + ROUNDS_WHEN_LARGE],
            ["Acknowledged changes", acknowledged],
            [f"Slowest restart with {objects:,} objects, in seconds", max(restarts)],
        ],
    )
    require(acknowledged >= rounds, "there was hardly any load")
    require(max(restarts) < LONGEST_RESTART_SECONDS, "a restart took too long")


def one_round(gateway: Weirgate, writers: Sequence[Writer], seconds: float) -> float:
    """Gives the seconds from the new launch to the first listing."""
    killed = threading.Event()

    def write(writer: Writer) -> None:
        deadline = time.monotonic() + seconds + 60
        try:
            while time.monotonic() < deadline:
                writer.change()
        except BenchError as error:
            # Only a broken connection has a cause. An error reply is never excused.
            if not (killed.is_set() and error.__cause__):
                raise

    with ThreadPoolExecutor(len(writers)) as pool:
        loads = pool.map(write, writers)
        try:
            time.sleep(seconds)
            require(gateway.process.poll() is None, "the gateway exited by itself")
        finally:
            killed.set()
            gateway.stop(signal.SIGKILL)
        list(loads)
    began, first = time.monotonic(), writers[0]
    gateway.serve()
    gateway.wait_for(lambda: first.user.send("GET", f"{first.bucket}?max-keys=1"), pause=0.005)
    restart = time.monotonic() - began
    audit(gateway.root, writers)
    return restart
