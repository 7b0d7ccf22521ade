"""Keystone and Barbican from Debian's packages, each on SQLite."""

import base64
import json
import os
import secrets
import sqlite3
import subprocess
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from harness.caller import Caller, Keys, Reply
from harness.customers import unique
from harness.service import Service

PYTHON = "/usr/bin/python3"
SERVER = Path(__file__).with_name("openstack_server.py")
READY = r"serving at (\S+)/\n"
PASSWORD = "password-of-the-tests"


def fernet_key() -> str:
    return base64.urlsafe_b64encode(secrets.token_bytes(32)).decode()


def configure(folder: Path, service: str, text: str) -> None:
    (folder / f".{service}").mkdir()
    (folder / f".{service}/{service}.conf").write_text(text)


def send(url: str, method: str, path: str, token: str | None, body: Any = None) -> Reply:
    headers = {"Content-Type": "application/json"} | ({"X-Auth-Token": token} if token else {})
    return Caller(url).send(method, path, json.dumps(body).encode() if body else b"", headers)


@dataclass(frozen=True)
class Member:
    """A user with a role in a project."""

    name: str
    id: str
    project: str
    project_id: str


class Keystone(Service):
    """Has the user and project `admin`, and the role `member`. Every password is PASSWORD."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        keys = self.folder / "keys"
        keys.mkdir(mode=0o700)
        (keys / "0").write_text(fernet_key())
        settings = [
            f"[database]\nconnection = sqlite:///{self.folder}/keystone.db",
            "sqlite_synchronous = false",
            "[identity]\npassword_hash_rounds = 4",
            *(
                f"[{section}]\nkey_repository = {keys}"
                for section in ("fernet_tokens", "fernet_receipts", "credential")
            ),
        ]
        configure(self.folder, "keystone", "\n".join(settings))
        # Keystone commits while another of its connections reads, which only this mode allows.
        with closing(sqlite3.connect(folder / "keystone.db")) as database:
            database.execute("PRAGMA journal_mode=WAL")
        self._manage("db_sync")
        self._manage("bootstrap", "--bootstrap-password", PASSWORD)
        super().__init__(folder, READY, PYTHON, "-I", SERVER, "keystone")

    @cached_property
    def admin_token(self) -> str:
        return self.sign_in("admin", "admin")

    def admin(self, method: str, path: str, body: Any = None) -> Any:
        reply = send(self.url, method, f"/v3/{path}", self.admin_token, body)
        assert reply.status < 300, reply.body
        return json.loads(reply.body or "null")

    def create(self, kind: str, **fields: Any) -> str:
        return self.admin("POST", f"{kind}s", {kind: fields})[kind]["id"]

    def register(self, kind: str, url: str) -> None:
        """Enters a service in the catalogue."""
        service = self.create("service", type=kind, name=kind)
        for interface in ("public", "internal"):
            self.create("endpoint", service_id=service, interface=interface, url=url)

    def sign_in(self, user: str, project: str | None) -> str:
        domain = {"domain": {"id": "default"}}
        password = {"user": {"name": user, "password": PASSWORD} | domain}
        auth = {
            "identity": {"methods": ["password"], "password": password},
            "scope": {"project": {"name": project} | domain} if project else "unscoped",
        }
        reply = send(self.url, "POST", "/v3/auth/tokens", None, {"auth": auth})
        return reply.expect(201).headers["X-Subject-Token"]

    def token(self, member: Member) -> str:
        return self.sign_in(member.name, member.project)

    def revoke(self, token: str) -> None:
        headers = {"X-Auth-Token": self.admin_token, "X-Subject-Token": token}
        Caller(self.url).send("DELETE", "/v3/auth/tokens", headers=headers).expect(204)

    def member(self, role: str = "member", beside: Member | None = None) -> Member:
        """A new user, in a new project or in that of `beside`."""
        name, project = unique("user"), beside.project if beside else unique("project")
        project_id = beside.project_id if beside else self.create("project", name=project)
        user_id = self.create("user", name=name, password=PASSWORD)
        role_id = self.admin("GET", f"roles?name={role}")["roles"][0]["id"]
        self.admin("PUT", f"projects/{project_id}/users/{user_id}/roles/{role_id}")
        return Member(name, user_id, project, project_id)

    def ec2_keys(self, member: Member) -> Keys:
        path, body = f"users/{member.id}/credentials/OS-EC2", {"tenant_id": member.project_id}
        credential = self.admin("POST", path, body)["credential"]
        return Keys(credential["access"], credential["secret"])

    def variables(self, user: str = "admin", project: str = "admin") -> dict[str, str]:
        """For the `openstack` and `swift` commands."""
        return {
            "OS_AUTH_URL": f"{self.url}/v3",
            "OS_IDENTITY_API_VERSION": "3",
            "OS_USERNAME": user,
            "OS_PASSWORD": PASSWORD,
            "OS_PROJECT_NAME": project,
            "OS_USER_DOMAIN_NAME": "Default",
            "OS_PROJECT_DOMAIN_NAME": "Default",
        }

    def served(self, request: str) -> int:
        """How many requests so far began with this method and path."""
        return self.log.read_text().count(f'"{request}')

    def _manage(self, *arguments: str) -> None:
        result = subprocess.run(
            ["keystone-manage", *arguments],
            env=os.environ | {"HOME": str(self.folder)},
            capture_output=True,
            text=True,
            timeout=150,
        )
        assert result.returncode == 0, result.stdout + result.stderr


class Barbican(Service):
    def __init__(self, folder: Path, keystone: Keystone) -> None:
        settings = f"""[DEFAULT]
sql_connection = sqlite:///{folder}/barbican.db
db_auto_create = true
host_href =
[simple_crypto_plugin]
kek = {fernet_key()}
[keystone_authtoken]
auth_type = password
auth_url = {keystone.url}/v3
www_authenticate_uri = {keystone.url}/v3
username = admin
password = {PASSWORD}
project_name = admin
user_domain_name = Default
project_domain_name = Default
token_cache_time = -1
"""
        configure(folder, "barbican", settings)
        super().__init__(folder, READY, PYTHON, "-I", SERVER, "barbican")

    def store(self, token: str, payload: bytes, reader: Member | None) -> str:
        """Stores a secret that `reader` may read too, and gives its id."""
        secret = {
            "payload": base64.b64encode(payload).decode(),
            "payload_content_type": "application/octet-stream",
            "payload_content_encoding": "base64",
        }
        reply = send(self.url, "POST", "/v1/secrets", token, secret).json(201)
        secret_id = reply["secret_ref"].rpartition("/")[2]
        if reader:
            acl = {"read": {"users": [reader.id], "project-access": True}}
            send(self.url, "PUT", f"/v1/secrets/{secret_id}/acl", token, acl).expect(200)
        return secret_id
