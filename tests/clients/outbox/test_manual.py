"""The set-ups in the documentation work as they are written."""

import json

from harness.customers import create_customer
from harness.pasting import blocks, paste
from harness.receiver import key_of
from harness.replication import Replication


def test_the_replication_set_up_copies(own_server, remote, tmp_path):
    customer = create_customer(own_server.root)
    customer.send("PUT", "/photos").expect(200)
    remote.send("PUT", "/photos-copy").expect(200)
    site = {
        "SITE": remote.endpoint,
        "SITE_ACCESS_KEY": remote.keys.access,
        "SITE_SECRET_KEY": remote.keys.secret,
    }

    status = paste(*blocks("replication.md", "Setting it up"), tmp_path, customer, **site)
    customer.send("PUT", "/photos/cat.jpg", b"purr").expect(200)

    assert json.loads(status)["destinations"][0]["bucket"] == "photos-copy"
    Replication(customer, "photos").drain()
    assert remote.send("GET", "/photos-copy/cat.jpg").expect(200).body == b"purr"


def test_the_notification_set_up_announces(own_server, receiver, tmp_path):
    customer = create_customer(own_server.root)
    customer.send("PUT", "/photos").expect(200)

    script = blocks("notifications.md", "Setting it up")
    shown = paste(*script, tmp_path, customer, RECEIVER=receiver.url)
    customer.send("PUT", "/photos/cat.jpg", b"purr").expect(200)

    assert json.loads(shown)["Attributes"]["Backlog"] == "0"
    assert [key_of(record) for record in receiver.wait_for(1)] == ["cat.jpg"]
