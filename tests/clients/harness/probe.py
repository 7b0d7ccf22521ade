"""The probe of tests/probe, which the build of the gateway has made, under any manifest."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

from harness.caller import Caller
from harness.commands import Operator
from harness.server import REPOSITORY

SECTION = b"weirgate-manifest"


def _number(value: int) -> bytes:
    """In LEB128."""
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + _number(value >> 7)


def newest_build(plugin: str) -> Path:
    builds = REPOSITORY.glob(f"target/debug/build/weirgate-builtins-*/out/{plugin}.wasm")
    return max(builds, key=lambda file: file.stat().st_mtime)


def component(manifest: dict[str, Any]) -> bytes:
    built = newest_build("probe").read_bytes()

    def section(text: bytes) -> bytes:
        content = _number(len(SECTION)) + SECTION + text
        return b"\0" + _number(len(content)) + content

    own = section((REPOSITORY / "tests/probe/plugin.json").read_bytes())
    assert own in built
    return built.replace(own, section(json.dumps(manifest).encode()))


def install(root: Caller, name: str, triggers: dict[str, Any], **steps: str) -> None:
    """`steps` says what it does for each trigger. It also answers `/?NAME&do=…`."""
    routes = [{"subresource": name, "methods": ["GET"]}]
    manifest = {"manifest": 1, "name": name, "version": "1", "routes": routes, "triggers": triggers}
    grant = "&".join(f"allow=trigger%3A{trigger}" for trigger in sorted(steps))
    signer = replace(root, signature="v4")
    signer.send("POST", f"/_weirgate/plugins?{grant}", component(manifest)).expect(200)
    Operator.of(root)("plugin config", name, *(f"{key}={value}" for key, value in steps.items()))


def stored(root: Caller, name: str) -> dict[str, str]:
    text = root.send("GET", f"/?{name}&do=dump").expect(200).body.decode()
    return dict(line.split("=", 1) for line in text.splitlines() if "=" in line)
