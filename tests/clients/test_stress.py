"""The stress runs pass at a small scale. Whether memory is level shows only in the whole soak."""

import subprocess
import sys

import pytest

from harness.server import BINARY, REPOSITORY


@pytest.mark.parametrize("part", ["kill", "memory"])
def test_a_small_run_passes_and_leaves_nothing_behind(tmp_path, part):
    command = [sys.executable, REPOSITORY / "tests/bench/stress", "--weirgate", BINARY, part]

    ran = subprocess.run(
        [*command, "--scale=0.003", "--dir", tmp_path], capture_output=True, text=True
    )

    assert ran.returncode == 0, ran.stdout + ran.stderr
    assert list(tmp_path.iterdir()) == []
