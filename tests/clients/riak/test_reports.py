"""Which report a request gets, and in what form."""

import pytest

from harness.customers import create_customer
from harness.plugins import configure
from harness.riak import access_samples, around_now, stamp, totals

JSON, XML = "application/json", "application/xml"
NOT_REQUESTED = {"Access": "not_requested", "Storage": "not_requested"}
each_format = pytest.mark.parametrize("accept", [JSON, XML])


def test_nothing_is_reported_unless_asked_for(root, customer, prefix):
    target = f"{prefix}/{customer.keys.access}"

    assert root.send("GET", target).json() == NOT_REQUESTED
    usage = root.send("GET", target, headers={"Accept": XML}).xml()
    assert (usage.tag, {child.tag: child.text for child in usage}) == ("Usage", NOT_REQUESTED)


@pytest.mark.parametrize("option", ["a", "a=t", "a=true", "a=1", "a=y", "a=yes"])
def test_an_idle_user_has_only_an_empty_list_of_errors(root, customer, option):
    key = customer.keys.access

    assert root.send("GET", f"/usage/{key}?{option}").json() == {
        "Access": [{"Errors": []}],
        "Storage": "not_requested",
    }
    assert root.send("GET", f"/riak-cs/usage/{key}?{option}").json() == {
        "Access": {"Nodes": [], "Errors": []},
        "Storage": "not_requested",
    }


def test_an_idle_user_has_no_nodes_in_xml(root, customer, prefix, shape):
    reply = root.send("GET", f"{prefix}/{customer.keys.access}?a", headers={"Accept": XML})

    assert access_samples(reply, shape) == []
    assert reply.xml().findtext("Storage") == "not_requested"


def test_an_option_can_be_false(root, customer):
    assert root.send("GET", f"/usage/{customer.keys.access}?a=false&b=0").json() == NOT_REQUESTED


@each_format
def test_access_is_reported_by_node_and_sample(root, active, activity, prefix, shape, accept):
    target = f"{prefix}/{active.keys.access}?a&{around_now()}"

    reply = root.send("GET", target, headers={"Accept": accept})

    assert reply.headers.get_content_type() == accept
    assert totals(access_samples(reply, shape)) == activity


@pytest.mark.parametrize(
    ("options", "accept", "served"),
    [
        ("", "*/*", JSON),
        ("?x", JSON, XML),
        ("/x", JSON, XML),
        ("?j", XML, JSON),
        ("?x&j", XML, JSON),
        ("/x?j", XML, JSON),
    ],
)
def test_j_beats_x_which_beats_accept(root, customer, options, accept, served):
    reply = root.send("GET", f"/usage/{customer.keys.access}{options}", headers={"Accept": accept})
    assert reply.expect(200).headers.get_content_type() == served


@pytest.mark.parametrize("separator", ["/", "."])
@pytest.mark.parametrize(("options", "served"), [("aj", JSON), ("ax", XML)])
def test_options_and_times_may_be_in_the_path(
    root, active, activity, prefix, shape, separator, options, served
):
    path = separator.join([active.keys.access, options, stamp(-1), stamp(1)])

    reply = root.send("GET", f"{prefix}/{path}")

    assert reply.headers.get_content_type() == served
    assert totals(access_samples(reply, shape)) == activity


def test_a_setting_forces_one_shape_on_both_paths(own_server):
    root = own_server.root
    key = create_customer(root).keys.access

    for shape, empty in [("array", [{"Errors": []}]), ("object", {"Nodes": [], "Errors": []})]:
        configure(root, "riak-usage", f"shape={shape}")
        for prefix in ("/usage", "/riak-cs/usage"):
            assert root.send("GET", f"{prefix}/{key}?a").json()["Access"] == empty


def test_an_unknown_user_is_not_found(root, prefix):
    assert root.send("GET", f"{prefix}/ASDF").json(404) == {"Error": {"Message": "Unknown user"}}
    error = root.send("GET", f"{prefix}/ASDF", headers={"Accept": XML}).xml(404)
    assert (error.tag, error.findtext("Message")) == ("Error", "Unknown user")


def test_a_user_reads_only_its_own_report(customer, active, prefix):
    assert customer.send("GET", f"{prefix}/{customer.keys.access}").json() == NOT_REQUESTED
    customer.send("GET", f"{prefix}/{active.keys.access}").expect(403)
    customer.with_keys(None).send("GET", f"{prefix}/{customer.keys.access}").expect(403)
