"""npm's oidc-provider as a child process, and keys for it."""

import hashlib
import json
import re
import ssl
import subprocess
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs, urlsplit

import requests

SCRIPT = Path(__file__).parents[1] / "identity/provider/server.js"
CLIENT = ("app", "app-secret")
REALM = "/auth/realms/quickstart"
KINDS = {
    "RSA": ["RSA", "-pkeyopt", "rsa_keygen_bits:2048"],
    "P-256": ["EC", "-pkeyopt", "ec_paramgen_curve:P-256"],
    "P-384": ["EC", "-pkeyopt", "ec_paramgen_curve:P-384"],
    "Ed25519": ["Ed25519"],
}


def openssl(*arguments: str | Path, given: str = "") -> str:
    return subprocess.run(
        ["openssl", *arguments], input=given, capture_output=True, text=True, check=True
    ).stdout


def make_key(file: Path, kind: str = "RSA", certified: bool = True) -> Path:
    """Like Keycloak's, the certificate signs itself and has no extensions."""
    file.write_text(openssl("genpkey", "-algorithm", *KINDS[kind]))
    if certified:
        request = openssl("req", "-new", "-key", file, "-subj", "/CN=provider")
        file.write_text(file.read_text() + openssl("x509", "-req", "-key", file, given=request))
    return file


def certificate(key: Path) -> str:
    return openssl("x509", "-in", key)


def thumbprint(key: Path) -> str:
    return hashlib.sha1(ssl.PEM_cert_to_DER_cert(certificate(key))).hexdigest().upper()


class Provider:
    """Publishes `keys`. It keeps its address from one start to the next."""

    def __init__(self, *keys: Path) -> None:
        self.keys = keys
        self.port = 0

    def __enter__(self) -> "Provider":
        self.start(*self.keys)
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self, *keys: Path) -> None:
        log = keys[0].with_suffix(".log")
        with log.open("wb") as errors:
            self.process = subprocess.Popen(
                ["node", SCRIPT, str(self.port), REALM, *keys],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=errors,
                text=True,
            )
        self.url = next((line.strip() for line in self.process.stdout if REALM in line), "")
        assert self.url, f"run `npm ci` in {SCRIPT.parent}:\n{log.read_text()}"
        self.port = urlsplit(self.url).port
        self.name = self.url.removeprefix("http://")

    def stop(self) -> None:
        self.process.kill()
        self.process.communicate()

    def token(self, claims: dict[str, Any] | None = None, **signing: str) -> str:
        """An access token of the client `app`, for the audience `app`, but for `claims`."""
        form = {"resource": "urn:gateway", "claims": json.dumps(claims or {})} | signing
        return self._redeem("client_credentials", form)["access_token"]

    def sign_in(self, account: str) -> str:
        """The ID token that a browser's visit to the provider's login page ends in."""
        back = f"{self.url}/signed-in"
        parameters = {"client_id": "app", "response_type": "code", "scope": "openid"}
        with requests.Session() as browser:
            page = browser.get(
                f"{self.url}/auth", params=parameters | {"redirect_uri": back}, timeout=30
            )
            for prompt in ("login", "consent"):
                (action,) = re.findall(r'<form[^>]* action="([^"]+)"', page.text)
                form = {"prompt": prompt, "login": account, "password": "any"}
                page = browser.post(action, form, timeout=30)
        (code,) = parse_qs(urlsplit(page.url).query)["code"]
        return self._redeem("authorization_code", {"code": code, "redirect_uri": back})["id_token"]

    def _redeem(self, grant: str, form: dict[str, str]) -> Any:
        form = form | {"grant_type": grant}
        reply = requests.post(f"{self.url}/token", form, auth=CLIENT, timeout=30)
        assert reply.ok, reply.text
        return reply.json()
