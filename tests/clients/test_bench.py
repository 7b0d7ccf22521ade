"""The benchmark's loads all run without errors. No speed is asserted."""

import json
import shlex
import subprocess
import sys

from harness.server import BINARY, PLUGIN_CACHE, REPOSITORY


def with_shared_plugin_cache(script):
    """The benchmark starts many gateways, and passes none of its own variables to them."""
    command = shlex.join(["env", f"WEIRGATE_PLUGIN_CACHE={PLUGIN_CACHE}", str(BINARY)])
    script.write_text(f'#!/bin/sh\nexec {command} "$@"\n')
    script.chmod(0o755)
    return script


def test_every_workload_completes_requests_and_leaves_nothing_behind(tmp_path):
    scratch, saved, chart = tmp_path / "scratch", tmp_path / "saved.json", tmp_path / "chart.svg"
    binary = with_shared_plugin_cache(tmp_path / "weirgate")
    command = [sys.executable, REPOSITORY / "tests/bench/s3", "--weirgate", binary, "--peer=none"]
    briefly = ["--seconds=0.1", "--runs=1", "--scale=0.002"]
    files = ["--dir", scratch, "--json", saved, "--svg", chart]

    ran = subprocess.run([*command, *briefly, *files], capture_output=True, text=True)

    assert ran.returncode == 0, ran.stdout + ran.stderr
    results = json.loads(saved.read_text())
    assert {"flat", "fairness", "overhead", "fronting", "sizing"} <= results.keys()
    workloads = results["peers"]["figures"]["workloads"]
    assert "put-4k" in workloads
    for name, contest in workloads.items():
        (run,) = contest["results"]["Weirgate"]["runs"]
        assert run["succeeded"] > 0, name
        assert run["errors"] == 0, name
    assert chart.read_text().count('class="ours"') == len(workloads) + 1
    assert list(scratch.iterdir()) == []
