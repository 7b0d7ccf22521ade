"""Topics, and the notification configurations that name them."""

from dataclasses import dataclass
from typing import Any
from xml.sax.saxutils import escape

import boto3

from harness.caller import Caller, Reply
from harness.customers import unique
from harness.waiting import eventually


def sns_client(caller: Caller) -> Any:
    return boto3.client(
        "sns",
        endpoint_url=caller.endpoint,
        aws_access_key_id=caller.keys.access,
        aws_secret_access_key=caller.keys.secret,
    )


def notification(name: str, arn: str, *events: str, **filters: dict[str, str]) -> str:
    """As XML, since boto3 knows few of the filters. Each is S3Key, S3Metadata or S3Tags."""

    def rules(values: dict[str, str]) -> str:
        return "".join(
            f"<FilterRule><Name>{name}</Name><Value>{escape(value)}</Value></FilterRule>"
            for name, value in values.items()
        )

    groups = "".join(f"<{kind}>{rules(values)}</{kind}>" for kind, values in filters.items())
    return (
        f"<TopicConfiguration><Id>{name}</Id><Topic>{arn}</Topic>"
        + "".join(f"<Event>{event}</Event>" for event in events)
        + (f"<Filter>{groups}</Filter>" if groups else "")
        + "</TopicConfiguration>"
    )


def put_notifications(caller: Caller, bucket: str, *notifications: str) -> Reply:
    body = f"<NotificationConfiguration>{''.join(notifications)}</NotificationConfiguration>"
    return caller.send("PUT", f"/{bucket}?notification", body.encode())


@dataclass(frozen=True)
class Topic:
    owner: Caller
    name: str
    arn: str

    def update(self, endpoint: str, attributes: dict[str, str] | None = None) -> None:
        assert create_topic(self.owner, endpoint, attributes, self.name) == self

    def watch(self, bucket: str, *events: str, **filters: dict[str, str]) -> "Topic":
        """Makes this the bucket's one notification, with the id `watch`."""
        watching = notification("watch", self.arn, *events, **filters)
        put_notifications(self.owner, bucket, watching).expect(200)
        return self

    def attributes(self) -> dict[str, str]:
        return sns_client(self.owner).get_topic_attributes(TopicArn=self.arn)["Attributes"]

    def backlog(self) -> int:
        return int(self.attributes()["Backlog"])

    def wait_for_error(self, naming: str) -> None:
        def failed() -> None:
            error = self.attributes().get("LastError")
            assert error
            assert naming.lower() in error.lower()

        eventually(failed)

    def drain(self, seconds: float = 40) -> None:
        def idle() -> None:
            attributes = self.attributes()
            assert attributes["Backlog"] == "0", attributes

        eventually(idle, seconds)


def create_topic(
    owner: Caller, endpoint: str, attributes: dict[str, str] | None = None, name: str = ""
) -> Topic:
    name, attributes = name or unique("topic"), {"push-endpoint": endpoint} | (attributes or {})
    created = sns_client(owner).create_topic(Name=name, Attributes=attributes)
    return Topic(owner, name, created["TopicArn"])
