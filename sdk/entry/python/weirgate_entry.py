"""What `weirgate plugin build` makes a component of: app.py, made ready for each call."""

import random
from collections.abc import Coroutine

import app
from wit_world import exports

# The class in app.py for each export, and its one method.
_METHODS = {
    "Handler": "handle",
    "Policy": "check",
    "Schedule": "run",
    "Event": "handle",
    "Guard": "check",
    "Migrate": "run",
}


def _result(outcome: object) -> object:
    """Host calls never wait, so an async method needs no event loop."""
    if not isinstance(outcome, Coroutine):
        return outcome
    try:
        while True:
            outcome.send(None)
    except StopIteration as end:
        return end.value


def _entry(name: str, method: str) -> type:
    own = getattr(app, name)

    def call(_: object, *arguments: object) -> object:
        # Every instance starts from the build's snapshot, with the same generator in it.
        random.seed()
        result = _result(getattr(own(), method)(*arguments))
        return (result or []) if name == "Guard" else None

    return type(name, (getattr(exports, name),), {method: call})


globals().update(
    {name: _entry(name, method) for name, method in _METHODS.items() if hasattr(exports, name)}
)
