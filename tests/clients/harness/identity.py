"""boto3 for IAM and STS, tenants to try them in, and policies in few words."""

import json
import secrets
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import boto3
from botocore.config import Config

from harness.caller import Caller
from harness.ceph import Admin
from harness.customers import Customer, unique
from harness.oidc import Provider, thumbprint

CAPS = "roles=*;user-policy=*;oidc-provider=*"
WEB = "sts:AssumeRoleWithWebIdentity"
TAGS = "https://aws.amazon.com/tags"


@dataclass(frozen=True)
class Clients:
    """Each lets the gateway, and not boto3, judge the parameters."""

    endpoint: str
    access: str
    secret: str
    token: str | None = None

    @classmethod
    def of(cls, caller: Caller) -> "Clients":
        return cls(caller.endpoint, caller.keys.access, caller.keys.secret)

    def client(self, service: str, **config: Any) -> Any:
        return boto3.client(
            service,
            endpoint_url=self.endpoint,
            aws_access_key_id=self.access,
            aws_secret_access_key=self.secret,
            aws_session_token=self.token,
            region_name="default" if service == "s3" else "",
            config=Config(parameter_validation=False, **config),
        )

    @cached_property
    def s3(self) -> Any:
        return self.client("s3")

    @cached_property
    def iam(self) -> Any:
        return self.client("iam")

    @cached_property
    def sts(self) -> Any:
        return self.client("sts")

    def session(self, reply: Any) -> "Clients":
        keys = reply["Credentials"]
        return Clients(
            self.endpoint, keys["AccessKeyId"], keys["SecretAccessKey"], keys["SessionToken"]
        )

    def assume(self, role: str, **more: Any) -> "Clients":
        return self.session(self.sts.assume_role(RoleArn=role, **{"RoleSessionName": "job"} | more))

    def assume_with(self, token: str, role: str, **more: Any) -> "Clients":
        parameters = {"RoleArn": role, "RoleSessionName": "job", "WebIdentityToken": token}
        return self.session(self.sts.assume_role_with_web_identity(**parameters | more))

    def read(self, bucket: str, key: str = "a") -> bytes:
        return self.s3.get_object(Bucket=bucket, Key=key)["Body"].read()

    def create_role(self, *rights: Any, trusts: Any, name: str = "", **more: Any) -> str:
        """Returns its ARN."""
        name, iam = name or unique("role"), self.iam
        role = iam.create_role(RoleName=name, AssumeRolePolicyDocument=policy(trusts), **more)
        if rights:
            iam.put_role_policy(RoleName=name, PolicyName="rights", PolicyDocument=policy(*rights))
        return role["Role"]["Arn"]

    def write(self, bucket: str, key: str = "a", **more: Any) -> None:
        self.s3.put_object(Bucket=bucket, Key=key, Body=b"data", **more)


def statement(effect: str, action: Any, resource: Any = "*", **more: Any) -> dict[str, Any]:
    return {"Effect": effect, "Action": action, "Resource": resource} | more


def allow(action: Any, resource: Any = "*", **more: Any) -> dict[str, Any]:
    return statement("Allow", action, resource, **more)


def deny(action: Any, resource: Any = "*", **more: Any) -> dict[str, Any]:
    return statement("Deny", action, resource, **more)


def trust(principal: str, action: Any = "sts:AssumeRole", **more: Any) -> dict[str, Any]:
    kind = "Federated" if ":oidc-provider/" in principal else "AWS"
    return {"Effect": "Allow", "Principal": {kind: principal}, "Action": action} | more


def policy(*statements: dict[str, Any]) -> str:
    return json.dumps({"Version": "2012-10-17", "Statement": statements})


class Tenant:
    """A tenant with two users: `admin`, who has the IAM caps, and `app`, who has none."""

    def __init__(self, root: Caller, name: str | None = None) -> None:
        self.operator = Admin(root)
        self.name = f"t{secrets.token_hex(5)}" if name is None else name
        self.admin = Clients.of(self.create_user("admin", f"&user-caps={CAPS}"))
        self.app = Clients.of(self.create_user("app"))

    def id(self, user: str) -> str:
        return f"{self.name}${user}" if self.name else user

    def arn(self, resource: str) -> str:
        return f"arn:aws:iam::{self.name}:{resource}"

    def create_user(self, name: str, parameters: str = "") -> Customer:
        return self.operator.create_customer(parameters, self.id(name))

    def suspend(self, user: str, suspended: bool = True) -> None:
        self.operator.send(f"POST user?uid={self.id(user)}&suspended={suspended}").expect(200)

    def create_bucket(self) -> str:
        """One of `admin`'s, with the object `a`."""
        name = unique("bucket")
        self.admin.s3.create_bucket(Bucket=name)
        self.admin.write(name)
        return name

    def create_role(self, *rights: Any, trusts: Any = None, name: str = "", **more: Any) -> str:
        """Returns its ARN. It trusts `app`, unless told otherwise."""
        trusts = trusts or trust(self.arn("user/app"))
        return self.admin.create_role(*rights, trusts=trusts, name=name, **more)

    def give(self, user: str, *statements: Any) -> None:
        document = policy(*statements)
        self.admin.iam.put_user_policy(UserName=user, PolicyName="rights", PolicyDocument=document)

    def register(self, provider: Provider, **changes: Any) -> str:
        """Returns its ARN. Only its first key may sign, unless `changes` say otherwise."""
        terms = {"ClientIDList": ["app"], "ThumbprintList": [thumbprint(provider.keys[0])]}
        reply = self.admin.iam.create_open_id_connect_provider(Url=provider.url, **terms | changes)
        return reply["OpenIDConnectProviderArn"]


class Account:
    """One customer, and what they make in IAM."""

    def __init__(self, id: str, root: Clients) -> None:
        self.id = id
        self.root = root
        self.number = root.sts.get_caller_identity()["Account"]

    @classmethod
    def create(cls, operator: Caller, parameters: str = "", id: str | None = None) -> "Account":
        id = id or unique("customer")
        return cls(id, Clients.of(Admin(operator).create_customer(parameters, id)))

    def arn(self, resource: str) -> str:
        return f"arn:aws:iam::{self.number}:{resource}"

    def create_bucket(self) -> str:
        """With the object `a`."""
        name = unique("bucket")
        self.root.s3.create_bucket(Bucket=name)
        self.root.write(name)
        return name

    def share(self, bucket: str, principal: str, **more: Any) -> None:
        reads = allow(
            "s3:GetObject", f"arn:aws:s3:::{bucket}/*", Principal={"AWS": principal}, **more
        )
        self.root.s3.put_bucket_policy(Bucket=bucket, Policy=policy(reads))

    def create_user(self, name: str, *rights: Any) -> Clients:
        self.root.iam.create_user(UserName=name)
        if rights:
            self.root.iam.put_user_policy(
                UserName=name, PolicyName="rights", PolicyDocument=policy(*rights)
            )
        return self.key_of(name)

    def key_of(self, user: str) -> Clients:
        key = self.root.iam.create_access_key(UserName=user)["AccessKey"]
        return Clients(self.root.endpoint, key["AccessKeyId"], key["SecretAccessKey"])

    def create_role(self, *rights: Any, trusts: Any = None, name: str = "", **more: Any) -> str:
        """Returns its ARN. It trusts this account, unless told otherwise."""
        trusts = trusts or trust(self.arn("root"))
        return self.root.create_role(*rights, trusts=trusts, name=name, **more)
