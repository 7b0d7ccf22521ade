"""The plugin commands of the binary."""

from harness.caller import Caller
from harness.clients import run
from harness.server import BINARY


def configure(root: Caller, plugin: str, setting: str) -> None:
    run(root, BINARY, "plugin", "config", plugin, setting)
