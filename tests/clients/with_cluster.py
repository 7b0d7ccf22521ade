"""Runs a command beside three gateways on PostgreSQL and MinIO, which take its connections in turn.

The AWS variables name them and a system user. Their KMS keys are those of ceph/s3-tests.

python tests/clients/with_cluster.py aws s3 ls
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from harness.blob_store import Prefix
from harness.cluster import running_cluster
from harness.minio import running_minio
from harness.postgres import Postgres
from harness.relay import Balancer
from harness.server import ROOT_KEYS

KMS_KEYS = ("--kms-key", "testkey-1", "--kms-key", "testkey-2")

with (
    Postgres() as postgres,
    tempfile.TemporaryDirectory() as folder,
    running_minio(Path(folder)) as store,
    running_cluster(
        Path(folder), postgres.url(), Prefix(store, store.create_bucket()), flags=KMS_KEYS
    ) as cluster,
    Balancer([each.endpoint for each in cluster.gateways]) as balancer,
):
    variables = {
        "AWS_ENDPOINT_URL": f"http://{balancer.address}",
        "AWS_ACCESS_KEY_ID": ROOT_KEYS.access,
        "AWS_SECRET_ACCESS_KEY": ROOT_KEYS.secret,
    }
    status = subprocess.run(sys.argv[1:], env=os.environ | variables).returncode
sys.exit(status)
