"""The other servers: each on loopback alone, reporting to nobody, and syncing what it stores."""

import json
import secrets
import socket
import time
from pathlib import Path

from s3bench.client import LOOPBACK, REGION, Body, Client
from s3bench.server import Server, free_port
from s3bench.settings import BenchError, Settings

MANY_USERS = 1000


class Minio(Server):
    """Syncs by default."""

    name = "MinIO"

    def start(self) -> None:
        self._serve()
        self.wait_for(lambda: self.root.send("GET", "/"))

    def version(self) -> str:
        return self.tool("minio", "--version").splitlines()[0]

    def tls_port(self) -> int:
        """It speaks either HTTP or HTTPS, so this restarts it."""
        self.stop()
        self._serve("--certs-dir", str(self.certificate()[0].parent))
        self.wait_for(lambda: socket.create_connection((LOOPBACK, self.port)).close())
        # It listens before it is ready to serve.
        time.sleep(1)
        return self.port

    def _serve(self, *flags: str) -> None:
        self.launch(
            *("minio", "server", "--quiet", f"--address={LOOPBACK}:{self.port}", *flags),
            self.data,
            MINIO_ROOT_USER=self.root.access,
            MINIO_ROOT_PASSWORD=self.root.secret,
            MINIO_BROWSER="off",
            MINIO_CALLHOME_ENABLE="off",
            MINIO_UPDATE="off",
        )


class Seaweed(Server):
    name = "SeaweedFS"

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._tls_port = free_port()
        self._ports = {
            f"{service}.{kind}": free_port()
            for service in ("master", "volume", "filer", "s3")
            for kind in ("port", "port.grpc")
        } | {"s3.port": self.port, "s3.port.https": self._tls_port, "s3.port.iceberg": 0}
        self._users = [
            Client(self.port, secrets.token_hex(10), secrets.token_hex(20))
            for _ in range(settings.scaled(MANY_USERS))
        ]

    def start(self) -> None:
        self.data.mkdir()
        chain, key = self.certificate()
        identities = [self._identity(self.root, "Admin")]
        identities += [
            self._identity(user, "Read:tenants", "Write:tenants") for user in self._users
        ]
        (self.folder / "users.json").write_text(json.dumps({"identities": identities}))
        flags = self._ports | {
            "dir": self.data,
            "ip": LOOPBACK,
            "ip.bind": LOOPBACK,
            "master.telemetry": "false",
            "master.volumeSizeLimitMB": 1024,
            "volume.max": 5000,
            "filer.localSocket": "filer.sock",
            "s3": "true",
            "s3.config": "users.json",
            "s3.cert.file": chain,
            "s3.key.file": key,
            "s3.localSocket": "s3.sock",
        }
        self.launch("weed", "server", *(f"-{flag}={value}" for flag, value in flags.items()))
        self.wait_for(lambda: self.root.send("GET", "/"))
        rules = self.tool(
            *("weed", "shell"),
            f"-master={LOOPBACK}:{self._ports['master.port']}.{self._ports['master.port.grpc']}",
            feed="fs.configure -apply -locationPrefix=/buckets/ -fsync -volumeGrowthCount=1\n",
        )
        if '"fsync":true' not in "".join(rules.split()):
            raise BenchError(f"SeaweedFS was not set to sync: {rules}")
        # Writes fail until its volume server has reported to its master.
        self.wait_for(lambda: self.root.send("PUT", "/warm-up"))
        self.wait_for(lambda: self.root.send("PUT", "/warm-up/object", Body(bytes(4096))))

    def __exit__(self, *_: object) -> None:
        super().__exit__()
        # No flag moves these sockets.
        for flag, port in self._ports.items():
            if flag.endswith(".grpc"):
                Path(f"/tmp/seaweedfs-{flag.split('.')[0]}-grpc-{port}.sock").unlink(
                    missing_ok=True
                )

    def version(self) -> str:
        return self.tool("weed", "version").splitlines()[0]

    def tls_port(self) -> int:
        return self._tls_port

    def tenants(self, count: int) -> list[tuple[Client, str]]:
        """They share a bucket, since every bucket takes volumes of its own."""
        self.root.send("PUT", "/tenants")
        return [(user, "/tenants") for user in self._users[:count]]

    @staticmethod
    def _identity(user: Client, *actions: str) -> dict[str, object]:
        keys = {"accessKey": user.access, "secretKey": user.secret}
        return {"name": user.access, "credentials": [keys], "actions": actions}


class Garage(Server):
    name = "Garage"

    def start(self) -> None:
        rpc = f"{LOOPBACK}:{free_port()}"
        options = {
            "replication_factor": 1,
            "db_engine": "lmdb",
            "compression_level": "none",
            "data_dir": str(self.data / "blocks"),
            "data_fsync": True,
            "metadata_dir": str(self.data / "metadata"),
            "metadata_fsync": True,
            "rpc_bind_addr": rpc,
            "rpc_public_addr": rpc,
            "rpc_secret": secrets.token_hex(32),
            "s3_api.api_bind_addr": f"{LOOPBACK}:{self.port}",
            "s3_api.s3_region": REGION,
        }
        lines = [f"{name} = {json.dumps(value)}\n" for name, value in options.items()]
        (self.folder / "garage.toml").write_text("".join(lines))
        garage = ("garage", "--config", "garage.toml")
        self.launch(*garage, "server", RUST_LOG="warn")
        self.wait_for(lambda: self.tool(*garage, "status"))
        node = self.tool(*garage, "node", "id", "--quiet").partition("@")[0]
        self.tool(*garage, "layout", "assign", "--zone=local", "--capacity=100G", node)
        self.tool(*garage, "layout", "apply", "--version=1")
        self.tool(*garage, "key", "import", "--yes", self.root.access, self.root.secret)
        self.tool(*garage, "key", "allow", "--create-bucket", self.root.access)

    def version(self) -> str:
        return self.tool("garage", "--version").partition("[")[0].strip()


BY_PROGRAM: dict[str, type[Server]] = {"minio": Minio, "weed": Seaweed, "garage": Garage}
