"""Third-party clients, each pointed at one endpoint and given nothing else to reach."""

import os
import subprocess
import sys
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import boto3
from botocore.config import Config

from harness.caller import Caller


def sealed_environment(home: Path) -> dict[str, str]:
    """An environment with no proxy, no user configuration and no instance metadata."""
    return {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "HOME": str(home),
        "LC_ALL": "C.UTF-8",
        "NO_PROXY": "*",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "BOTO_CONFIG": os.devnull,
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_DEFAULT_REGION": "us-east-1",
        # A retry would hide a request that failed.
        "AWS_MAX_ATTEMPTS": "1",
    }


def boto3_client(caller: Caller, config: Config | None = None) -> Any:
    return boto3.client(
        "s3",
        endpoint_url=caller.endpoint,
        aws_access_key_id=caller.keys.access,
        aws_secret_access_key=caller.keys.secret,
        config=config,
    )


def run(caller: Caller, *command: str | Path, **variables: str) -> str:
    """Runs a program with the caller's endpoint and keys in the AWS variables."""
    result = subprocess.run(
        command,
        env=os.environ
        | variables
        | {
            "AWS_ENDPOINT_URL": caller.endpoint,
            "AWS_ACCESS_KEY_ID": caller.keys.access,
            "AWS_SECRET_ACCESS_KEY": caller.keys.secret,
        },
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert result.returncode == 0, f"{command} failed:\n{result.stdout}\n{result.stderr}"
    return result.stdout


def aws(caller: Caller, *arguments: str | Path) -> str:
    return run(caller, "aws", "--endpoint-url", caller.endpoint, *arguments)


def s3cmd(caller: Caller, *arguments: str | Path) -> str:
    host = urlsplit(caller.endpoint).netloc
    return run(
        caller,
        "s3cmd",
        f"--config={os.devnull}",
        f"--access_key={caller.keys.access}",
        f"--secret_key={caller.keys.secret}",
        f"--host={host}",
        f"--host-bucket={host}",
        "--no-ssl",
        "--signature-v2",
        "--max-retries=0",
        "--stop-on-error",
        *arguments,
    )


def rclone(caller: Caller, *arguments: str | Path) -> str:
    """The remote is named `gateway`."""
    return run(
        caller,
        "rclone",
        f"--config={os.devnull}",
        "--retries=1",
        "--low-level-retries=1",
        *arguments,
        RCLONE_CONFIG_GATEWAY_TYPE="s3",
        RCLONE_CONFIG_GATEWAY_PROVIDER="Other",
        RCLONE_CONFIG_GATEWAY_ENDPOINT=caller.endpoint,
        RCLONE_CONFIG_GATEWAY_ACCESS_KEY_ID=caller.keys.access,
        RCLONE_CONFIG_GATEWAY_SECRET_ACCESS_KEY=caller.keys.secret,
    )
