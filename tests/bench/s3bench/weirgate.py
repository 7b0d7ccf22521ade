"""The gateway, with customers set up as a provider would."""

import json
import secrets

from s3bench.client import LOOPBACK, Client, concurrently
from s3bench.server import Server, free_port
from s3bench.settings import Settings

QUOTA_GIB = 1000
UNREACHED_PER_SECOND = 10_000_000
UNREACHED_KIB_PER_SECOND = 100 << 20


class Weirgate(Server):
    name = "Weirgate"

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._tls_port = free_port()

    def start(self) -> None:
        self.serve()
        self.wait_for(lambda: self.root.send("GET", "/?ostor-users"))
        self.user = self.customer()

    def serve(self) -> None:
        chain, key = self.certificate()
        self.launch(
            *(self.settings.weirgate, "serve", "--data-dir", self.data),
            *("--listen", f"{LOOPBACK}:{self.port}"),
            *("--tls-listen", f"{LOOPBACK}:{self._tls_port}"),
            *("--tls-cert", chain, "--tls-key", key),
            WEIRGATE_ROOT_ACCESS_KEY=self.root.access,
            WEIRGATE_ROOT_SECRET_KEY=self.root.secret,
        )

    def version(self) -> str:
        return self.tool(self.settings.weirgate, "--version").strip()

    def tls_port(self) -> int:
        return self._tls_port

    def tenants(self, count: int) -> list[tuple[Client, str]]:
        def tenant(number: int) -> tuple[Client, str]:
            user, bucket = self.customer(), f"/tenant-{number}"
            user.send("PUT", bucket)
            return user, bucket

        return concurrently(tenant, range(count))

    def customer(self, per_second: int | None = UNREACHED_PER_SECOND) -> Client:
        """A user with a quota and limits or, given None, with neither."""
        who = f"emailAddress={secrets.token_hex(8)}@example.com"
        keys = json.loads(self.root.send("PUT", f"/?ostor-users&{who}").body)["AWSAccessKeys"][0]
        if per_second is not None:
            for call in (
                f"quotas&quota-size={QUOTA_GIB}",
                f"limits&ops&default={per_second * 60}",
                f"limits&bandwidth&out={UNREACHED_KIB_PER_SECOND}",
            ):
                self.root.send("PUT", f"/?ostor-{call}&{who}")
        return Client(self.port, keys["AWSAccessKeyId"], keys["AWSSecretAccessKey"])
