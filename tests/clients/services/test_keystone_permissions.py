"""What plugins may do for a caller whom Keystone vouches for."""

from harness.ceph import Admin
from harness.customers import Customer, create_customer
from harness.replication import Replication, rule


def test_a_member_is_shown_no_secret_that_would_outlive_their_membership(gateway, keystone, member):
    with gateway("--service-timeout=20", "--allow-egress=127.0.0.1") as server:
        local = create_customer(server.root)
        vouched = Customer(server.endpoint, keystone.ec2_keys(member), id=member.project_id)
        for owner, shown in [(local, local.keys.secret), (vouched, None)]:
            bucket = owner.create_bucket()
            Replication(owner, bucket).configure(local, rule(local.create_bucket()))
            reply = owner.send("GET", f"/{bucket}?replication").expect(200)
            assert reply.headers.get("x-amz-geo-access-secret") == shown
        assert Admin(server.root).user(member.project_id)["keys"] == []
