"""Runs a command beside a PostgreSQL and a MinIO, which the Rust tests find in their variables.

python tests/clients/with_backends.py cargo test --workspace --test servers
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from harness.minio import KEYS, running_minio
from harness.postgres import Postgres

with (
    Postgres() as postgres,
    tempfile.TemporaryDirectory() as folder,
    running_minio(Path(folder)) as store,
):
    place = f"{store.endpoint.removeprefix('http://')}/{store.create_bucket()}"
    variables = {
        "WEIRGATE_TEST_POSTGRES": postgres.url(),
        "WEIRGATE_TEST_S3": f"http://{KEYS.access}:{KEYS.secret}@{place}",
    }
    sys.exit(subprocess.run(sys.argv[1:], env=os.environ | variables).returncode)
