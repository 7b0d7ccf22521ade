"""What `weirgate plugin build` makes a component of: app.py, made ready for each call."""

import random
from collections.abc import Callable, Coroutine

import app
from wit_world import exports
from wit_world.imports import call

_APP = app.Handler


class Handler(exports.Handler):
    def handle(self, request: call.Request, reply: call.Reply) -> None:
        # Every call starts from the snapshot that the build took, with the same generator in it.
        random.seed()
        handle: Callable[[call.Request, call.Reply], object] = _APP().handle
        outcome = handle(request, reply)
        if isinstance(outcome, Coroutine):
            # Host calls never wait, so an async handler needs no event loop.
            for _ in outcome.__await__():
                pass
