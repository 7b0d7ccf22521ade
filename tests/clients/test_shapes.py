"""The dialects' tests rest on the shape checker, so it must be able to refuse."""

import re
from xml.etree import ElementTree

import pytest

from harness.shapes import Maybe, Tagged, check, from_xml

SHAPE = Tagged("a", {"n": int, "ids": [Tagged("id", re.compile(r"\d"))], "v": Maybe(1)})


@pytest.mark.parametrize(
    "value",
    [
        {"n": 1},
        {"n": "1", "ids": []},
        {"n": True, "ids": []},
        {"n": 1, "ids": ["12"]},
        {"n": 1, "ids": {}},
        {"n": 1, "ids": [], "v": 2},
        {"n": 1, "ids": [], "other": 1},
    ],
)
def test_json_that_differs_is_refused(value):
    with pytest.raises(AssertionError):
        check(value, SHAPE)


@pytest.mark.parametrize(
    "text",
    [
        "<b><n>1</n><ids/></b>",
        "<a><n>x</n><ids/></a>",
        "<a><n>1</n><n>1</n><ids/></a>",
        "<a><n>1</n><ids>1</ids></a>",
        "<a><n>1</n><ids><item>1</item></ids></a>",
    ],
)
def test_xml_that_differs_is_refused(text):
    with pytest.raises(AssertionError):
        check(from_xml(ElementTree.fromstring(text), SHAPE), SHAPE)


def test_xml_reads_as_its_json():
    element = ElementTree.fromstring("<a><n>-1</n><ids><id>7</id></ids></a>")
    assert check(from_xml(element, SHAPE), SHAPE) == {"n": -1, "ids": ["7"]}
