"""The event at the end of a month, under libfaketime."""

from pathlib import Path

from harness import probe
from harness.commands import Operator
from harness.server import Server
from harness.waiting import eventually

[LIBRARY] = Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1")
AHEAD = {"LD_PRELOAD": str(LIBRARY), "FAKETIME": "+32d", "FAKETIME_DONT_FAKE_MONOTONIC": "1"}


def test_a_month_ends_once_and_only_when_the_time_is_trusted(tmp_path):
    server = Server(tmp_path)
    later = Operator(AHEAD | {"WEIRGATE_DATA_DIR": str(tmp_path / "data")})

    def ended():
        lines = later("request GET /?months&do=get&key=events").splitlines()
        return [line.split()[5] for line in lines if line.startswith("period-ended")]

    def has_ended():
        assert ended()[:1] == [f"period={month}"]

    with server:
        probe.install(server.root, "months", {"events": ["period-ended"]}, event="do=record")
        month = Operator.of(server.root).json("plugin show months")["history"][0]["time"][:7]

    server.variables = AHEAD
    with server:
        later("status")
        assert (later.json("plugin queue months")["waiting"], ended()) == (0, [])
        later("clock confirm")
        eventually(has_ended)
    with server:
        assert len(set(ended())) == len(ended())
