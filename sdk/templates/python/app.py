"""The entry point. `weirgate plugin build` writes the `wit_world` package to bindings/."""

import json

from greeting import greet
from wit_world import exports
from wit_world.imports import call, log


class Handler(exports.Handler):
    def handle(self, request: call.Request, reply: call.Reply) -> None:
        """GET /?plugin-name&name=World"""
        name = request.parameter("name") or "world"
        log.write(log.Level.INFO, f"greeting {name}")
        reply.set_header("content-type", "application/json")
        reply.write(json.dumps(greet(name)).encode())
