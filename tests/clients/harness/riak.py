"""Reads Riak CS's usage reports, in either format and either shape, into one form."""

import re
from collections import Counter, defaultdict
from datetime import UTC, datetime, timedelta
from typing import Any
from xml.etree.ElementTree import Element

from harness.caller import Caller, Reply
from harness.shapes import Maybe, check
from harness.waiting import eventually

Totals = dict[str, dict[str, int]]

TIME = re.compile(r"\d{8}T\d{6}Z")
_OUTCOMES = ("", "UserError", "SystemError")
COUNTERS = {
    outcome + counter: Maybe(int)
    for outcome in _OUTCOMES
    for counter in ("Count", "BytesIn", "BytesOut")
} | {"BytesOutIncomplete": Maybe(int)}
_NODE = {"Node": re.compile(".+"), "Samples": [dict]}


def stamp(hours: float = 0) -> str:
    """The time that many hours from now."""
    return f"{datetime.now(UTC) + timedelta(hours=hours):%Y%m%dT%H%M%SZ}"


def around_now() -> str:
    return f"s={stamp(-1)}&e={stamp(1)}"


def access_samples(reply: Reply, shape: str) -> list[dict[str, Any]]:
    """`shape` is `array` or `object`."""
    if reply.headers.get_content_type() == "application/xml":
        return _xml_access_samples(reply.xml(), shape)
    access = check(reply.json(), {"Access": list if shape == "array" else dict, "Storage": str})
    if shape == "array":
        *nodes, errors = access["Access"]
        assert errors == {"Errors": []}
    else:
        nodes = check(access["Access"], {"Nodes": list, "Errors": [None]})["Nodes"]
    return [sample for node in check(nodes, [_NODE]) for sample in node["Samples"]]


def _xml_access_samples(usage: Element, shape: str) -> list[dict[str, Any]]:
    assert [usage.tag, *(child.tag for child in usage)] == ["Usage", "Access", "Storage"]
    *nodes, errors = usage[0]
    assert (errors.tag, len(errors)) == ("Errors", 0)
    if shape == "object":
        assert [node.tag for node in nodes] == ["Nodes"]
        nodes = list(nodes[0])
    assert all(node.tag == "Node" and node.get("name") for node in nodes)
    return [xml_sample(sample, "Operation", "type") for node in nodes for sample in node]


def xml_sample(sample: Element, tag: str, label: str) -> dict[str, Any]:
    """The sample as JSON has it."""
    assert (sample.tag, {child.tag for child in sample} - {tag}) == ("Sample", set())
    return sample.attrib | {
        child.attrib[label]: {counter.tag: int(counter.text) for counter in child}
        for child in sample
    }


def without_times(sample: dict[str, Any]) -> dict[str, Any]:
    rest = dict(sample)
    assert check(rest.pop("StartTime"), TIME) <= check(rest.pop("EndTime"), TIME)
    return rest


def totals(samples: list[dict[str, Any]]) -> Totals:
    sums = defaultdict(Counter)
    for sample in samples:
        for operation, counters in without_times(sample).items():
            assert all(check(counters, COUNTERS).values()), f"a zero is shown: {counters}"
            sums[operation].update(counters)
    return {operation: dict(counters) for operation, counters in sums.items()}


def access_totals(reader: Caller, access_key: str) -> Totals:
    reply = reader.send("GET", f"/riak-cs/usage/{access_key}?a&{around_now()}")
    return totals(access_samples(reply, "object"))


def totals_after(reader: Caller, access_key: str, requests: int) -> Totals:
    """The user's access totals, once they count that many requests of any outcome."""

    def counted() -> Totals:
        found = access_totals(reader, access_key)
        counts = [
            each.get(f"{outcome}Count", 0) for each in found.values() for outcome in _OUTCOMES
        ]
        assert sum(counts) == requests, found
        return found

    return eventually(counted)
