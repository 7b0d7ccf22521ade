"""The benchmark's loads all run without errors. No speed is asserted."""

import json
import subprocess
import sys

from harness.server import BINARY, REPOSITORY


def test_every_workload_completes_requests_and_leaves_nothing_behind(tmp_path):
    scratch, saved, chart = tmp_path / "scratch", tmp_path / "saved.json", tmp_path / "chart.svg"
    command = [sys.executable, REPOSITORY / "tests/bench/s3", "--weirgate", BINARY, "--peer=none"]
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
