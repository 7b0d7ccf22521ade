"""The README's tour runs as it is written, and prints what the README shows."""

import os
import re
import subprocess

from harness.server import BINARY, REPOSITORY, Server

README = (REPOSITORY / "README.md").read_text()


def blocks(language):
    return "".join(re.findall(rf"^```{language}\n(.*?)^```$", README, re.MULTILINE | re.DOTALL))


def test_the_tour_ends_in_the_bill_that_the_readme_shows(tmp_path):
    bill = blocks("text")
    assert "UPLOADED" in bill
    (tmp_path / "weirgate").symlink_to(BINARY)

    with Server(tmp_path) as server:
        script = blocks("sh").replace("http://127.0.0.1:7480", server.endpoint)
        tour = subprocess.run(
            ["bash", "-euo", "pipefail", "-c", script],
            cwd=tmp_path,
            env=os.environ
            | {
                "PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}",
                "WEIRGATE_DATA_DIR": str(tmp_path / "data"),
            },
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=300,
        )

    assert tour.returncode == 0, tour.stderr
    assert "\n2097152\nrefused\n" in tour.stdout
    assert "QuotaExceeded" in tour.stderr
    assert tour.stdout.endswith(bill), tour.stdout
