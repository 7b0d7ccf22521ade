"""Describes a document's field names and value types once, for its JSON and its XML.

A shape is a type, a regular expression that a whole string matches, a list holding the shape of
its items, a dict of shapes (no other field may appear), or a literal value.
"""

import re
from dataclasses import dataclass
from typing import Any
from xml.etree.ElementTree import Element

Shape = Any


@dataclass(frozen=True)
class Tagged:
    """The root or a list item, which has a name in XML and none in JSON."""

    tag: str
    shape: Shape


@dataclass(frozen=True)
class Maybe:
    """A field that may be absent."""

    shape: Shape


def check(value: Any, shape: Shape, path: str = "$") -> Any:
    """Asserts that the value has the shape, and returns it."""
    if isinstance(shape, Tagged | Maybe):
        check(value, shape.shape, path)
    elif isinstance(shape, dict):
        check(value, dict, path)
        required = {name for name, field in shape.items() if not isinstance(field, Maybe)}
        assert not required - value.keys(), f"{path} lacks {required - value.keys()}"
        assert not value.keys() - shape.keys(), f"{path} also has {value.keys() - shape.keys()}"
        for name, field in value.items():
            check(field, shape[name], f"{path}.{name}")
    elif isinstance(shape, list):
        for index, item in enumerate(check(value, list, path)):
            check(item, shape[0], f"{path}[{index}]")
    elif isinstance(shape, re.Pattern):
        assert shape.fullmatch(check(value, str, path)), f"{path}: {value!r} is not {shape.pattern}"
    elif isinstance(shape, type):
        assert type(value) is shape, f"{path}: {value!r} is not {shape.__name__}"
    else:
        assert check(value, type(shape), path) == shape, f"{path}: {value!r} is not {shape!r}"
    return value


def from_xml(element: Element, shape: Shape) -> Any:
    """The value that the JSON form would have. What does not fit is left for `check` to refuse."""
    if isinstance(shape, Tagged):
        assert element.tag == shape.tag, f"<{element.tag}> is not <{shape.tag}>"
    if isinstance(shape, Tagged | Maybe):
        return from_xml(element, shape.shape)
    text = element.text or ""
    if isinstance(shape, list) and not text.strip():
        return [from_xml(child, shape[0]) for child in element]
    if len(element) or (isinstance(shape, dict) and not text.strip()):
        fields = shape if isinstance(shape, dict) else {}
        value = {child.tag: from_xml(child, fields.get(child.tag)) for child in element}
        assert len(value) == len(element), f"<{element.tag}> repeats a field"
        return value
    if shape is int and re.fullmatch(r"-?\d+", text):
        return int(text)
    if shape is bool and text in ("true", "false"):
        return text == "true"
    return text
