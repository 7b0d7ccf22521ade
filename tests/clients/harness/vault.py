"""HashiCorp Vault, in memory."""

import os
import subprocess
from pathlib import Path

from harness.daemon import reserve_port
from harness.service import Service

ROOT_TOKEN = "root-token-of-the-tests"


class Vault(Service):
    """Has the KV engine at `secret/`. With `tls`, its authority is `vault-ca.pem` in `folder`."""

    def __init__(self, folder: Path, tls: bool = False) -> None:
        mode = ["-dev-tls", f"-dev-tls-cert-dir={folder}"] if tls else ["-dev"]
        with reserve_port() as holder:
            super().__init__(
                folder,
                r"VAULT_ADDR='(\S+)'.*Root Token:",
                *("vault", "server", *mode, f"-dev-root-token-id={ROOT_TOKEN}"),
                f"-dev-listen-address=127.0.0.1:{holder.getsockname()[1]}",
            )
        self.trust = {"VAULT_CACERT": str(folder / "vault-ca.pem")} if tls else {}

    @property
    def variables(self) -> dict[str, str]:
        return {"VAULT_ADDR": self.url, "VAULT_TOKEN": ROOT_TOKEN} | self.trust

    def __call__(self, *arguments: str, stdin: str = "") -> str:
        """Runs the `vault` command."""
        result = subprocess.run(
            ["vault", *arguments],
            env=os.environ | self.variables,
            input=stdin,
            capture_output=True,
            text=True,
            timeout=60,
        )
        assert result.returncode == 0, result.stderr
        return result.stdout
