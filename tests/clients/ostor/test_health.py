import pytest

from harness.ostor import Ostor


@pytest.fixture
def balancer(root):
    return Ostor(root.with_keys(None))


def asked(balancer):
    """The statuses for `maintenance=true` and `maintenance=false`."""
    return [balancer.send(f"GET health&maintenance={state}").status for state in ("true", "false")]


def test_health_needs_no_keys(balancer):
    balancer.do("GET health")


def test_the_check_says_whether_the_gateway_is_in_the_state_asked_for(ostor, balancer):
    assert asked(balancer) == [412, 200]

    ostor.do("PUT health&maintenance=true")
    try:
        assert asked(balancer) == [200, 412]
    finally:
        ostor.do("PUT health&maintenance=false")

    assert asked(balancer) == [412, 200]


def test_only_a_system_user_sets_maintenance(balancer, customer):
    for caller in (balancer, Ostor(customer)):
        caller.send("PUT health&maintenance=true").expect(403)
    assert asked(balancer) == [412, 200]


@pytest.mark.parametrize(
    "call", ["GET health&maintenance=maybe", "PUT health&maintenance=maybe", "PUT health"]
)
def test_a_wrong_state_is_named(ostor, call):
    ostor.refuses(call, "InvalidArgument", "maintenance")
