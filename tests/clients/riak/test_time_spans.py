"""A report covers whole slices of an hour: those of its start, of its end, and all between."""

import pytest

from harness.riak import access_samples, around_now, stamp, totals

DAY = 24


def samples(root, customer, span):
    return access_samples(root.send("GET", f"/usage/{customer.keys.access}?a&{span}"), "array")


def test_a_start_after_the_end_is_swapped(root, active, activity):
    assert totals(samples(root, active, f"s={stamp(1)}&e={stamp(-1)}")) == activity


def test_without_a_start_the_span_runs_from_the_end_to_now(root, active, activity):
    assert totals(samples(root, active, f"e={stamp(-DAY)}")) == activity


def test_without_an_end_the_span_is_the_whole_slice_of_the_start(root, active):
    first = samples(root, active, around_now())[0]
    hour = first["StartTime"][: len("yyyymmddThh")]

    for start in (f"{hour}0000Z", f"{hour}5959Z"):
        assert totals(samples(root, active, f"s={start}")) == totals([first])
    assert samples(root, active, f"s={stamp(-3)}") == []


@pytest.mark.parametrize(("start", "end"), [(-DAY, -3), (2, DAY)])
def test_other_slices_are_left_out(root, active, start, end):
    assert samples(root, active, f"s={stamp(start)}&e={stamp(end)}") == []


def test_a_span_is_at_most_31_days(root, active, activity, prefix):
    assert totals(samples(root, active, f"s={stamp(-30 * DAY)}&e={stamp()}")) == activity

    for span in (f"s={stamp(-32 * DAY)}&e={stamp()}", f"s={stamp()}&e={stamp(-32 * DAY)}"):
        refusal = root.send("GET", f"{prefix}/{active.keys.access}?a&{span}")
        assert refusal.json(400)["Error"]["Message"]


@pytest.mark.parametrize(
    ("tail", "named"),
    [
        ("?a&s=yesterday", "start"),
        ("?a&s=20121315T140000Z", "start"),
        ("?a&s=20120315T140000Z&e=20120315", "end"),
        ("/aj/yesterday/20120315T140000Z", "start"),
    ],
)
def test_a_wrong_time_is_named(root, active, tail, named):
    refusal = root.send("GET", f"/usage/{active.keys.access}{tail}")
    assert named in refusal.json(400)["Error"]["Message"].lower()
