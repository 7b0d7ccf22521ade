"""How a stress run fails."""

from collections.abc import Iterator
from contextlib import contextmanager

from s3bench.server import Server
from s3bench.settings import BenchError


def require(holds: object, otherwise: str) -> None:
    if not holds:
        raise BenchError(otherwise)


@contextmanager
def running(gateway: Server) -> Iterator[None]:
    """Runs the gateway, which must neither exit nor panic. A failure comes with its last words."""
    with gateway, gateway.awake():
        log = gateway.folder / "log"
        try:
            yield
            require(gateway.process.poll() is None, "the gateway has exited")
            require("panicked" not in log.read_text(errors="replace"), "the gateway has panicked")
        except (BenchError, OSError) as error:
            state = f"exit status {gateway.process.poll()}"
            raise BenchError(
                f"{error}\n{state}; its log ends:\n{log.read_text(errors='replace')[-2000:]}"
            ) from error
