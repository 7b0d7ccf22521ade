"""Signs and sends requests, leaving the request target exactly as it was written."""

import base64
import hmac
import http.client
import json
from contextlib import closing
from dataclasses import dataclass
from email.utils import formatdate
from typing import Any, Literal
from urllib.parse import unquote, urlsplit
from xml.etree import ElementTree

from botocore.auth import HmacV1Auth, S3SigV4Auth
from botocore.awsrequest import AWSRequest
from botocore.credentials import Credentials

Headers = dict[str, str]


@dataclass(frozen=True)
class Keys:
    access: str
    secret: str


@dataclass(frozen=True)
class Reply:
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    def expect(self, status: int) -> "Reply":
        assert self.status == status, f"wanted {status}, got {self.status}: {self.body[:500]!r}"
        return self

    def json(self, status: int = 200) -> Any:
        self.expect(status)
        assert self.headers.get_content_type() == "application/json"
        return json.loads(self.body)

    def xml(self, status: int = 200) -> ElementTree.Element:
        self.expect(status)
        assert self.headers.get_content_type() == "application/xml"
        return ElementTree.fromstring(self.body)


@dataclass(frozen=True)
class Caller:
    """One identity at one endpoint. Without keys it is anonymous."""

    endpoint: str
    keys: Keys | None = None
    signature: Literal["v2", "v4"] = "v2"

    def with_keys(self, keys: Keys | None) -> "Caller":
        return Caller(self.endpoint, keys, self.signature)

    def send(
        self, method: str, target: str, body: bytes = b"", headers: Headers | None = None
    ) -> Reply:
        connection = http.client.HTTPConnection(urlsplit(self.endpoint).netloc, timeout=120)
        try:
            connection.request(method, target, body, self.sign(method, target, body, headers))
            reply = connection.getresponse()
            return Reply(reply.status, reply.headers, reply.read())
        finally:
            connection.close()

    def begin(
        self, method: str, target: str, length: int = 0, headers: Headers | None = None
    ) -> closing[http.client.HTTPConnection]:
        """A connection on which the request's head has been sent."""
        connection = http.client.HTTPConnection(urlsplit(self.endpoint).netloc, timeout=60)
        headers = self.sign(method, target, headers=headers) | {"Content-Length": str(length)}
        connection.request(method, target, headers=headers)
        return closing(connection)

    def sign(
        self, method: str, target: str, body: bytes = b"", headers: Headers | None = None
    ) -> Headers:
        headers = headers or {}
        if self.keys is None:
            return headers
        if self.signature == "v2":
            return _sign_v2(self.keys, method, target, headers)
        return _sign_v4(self.keys, method, self.endpoint + target, body, headers)


def _sign_v2(keys: Keys, method: str, target: str, headers: Headers) -> Headers:
    # botocore's signer always overwrites Date, and knows no ostor subresource.
    headers = {"Date": formatdate(usegmt=True)} | headers
    path, _, query = target.partition("?")
    parameters = query.split("&")
    # ostor's clients sign their subresource alone, even beside `delete`, which S3 would sign.
    subresources = [parameter for parameter in parameters if parameter.startswith("ostor-")]
    subresources = subresources or sorted(
        unquote(parameter)
        for parameter in parameters
        if parameter.split("=")[0] in HmacV1Auth.QSAOfInterest
    )
    lines = [
        method,
        *(headers.get(name, "") for name in ("Content-MD5", "Content-Type", "Date")),
        *(f"{name}:{headers[name]}" for name in sorted(headers) if name.startswith("x-amz-")),
        f"{path}?{'&'.join(subresources)}" if subresources else path,
    ]
    digest = hmac.digest(keys.secret.encode(), "\n".join(lines).encode(), "sha1")
    return headers | {"Authorization": f"AWS {keys.access}:{base64.b64encode(digest).decode()}"}


def _sign_v4(keys: Keys, method: str, url: str, body: bytes, headers: Headers) -> Headers:
    resource, _, query = url.partition("?")
    parameters = [
        (unquote(name), unquote(value))
        for name, _, value in (parameter.partition("=") for parameter in query.split("&"))
        if name
    ]
    request = AWSRequest(method, resource, headers, body, parameters)
    S3SigV4Auth(Credentials(keys.access, keys.secret), "s3", "us-east-1").add_auth(request)
    return dict(request.headers)
