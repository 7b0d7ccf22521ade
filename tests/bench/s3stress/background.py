"""Work that is repeated beside a run's main work."""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager


@contextmanager
def repeating(step: Callable[[], object], every: float) -> Iterator[None]:
    """Runs `step` every so many seconds during the block, which then gets its failure."""
    done = threading.Event()

    def repeat() -> None:
        due = time.monotonic()
        while not done.wait(due - time.monotonic()):
            due = time.monotonic() + every
            step()

    with ThreadPoolExecutor(1) as pool:
        work = pool.submit(repeat)
        try:
            yield
        finally:
            done.set()
        work.result()
