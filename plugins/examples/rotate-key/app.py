"""Self-service key rotation, in two steps so that a lost reply locks nobody out.

POST /?rotate-key issues a second key. DELETE /?rotate-key revokes all but the key that signs it:
send it with the new key to finish, or with the old one to call the rotation off.
"""

import json

from componentize_py_types import Err
from wit_world import exports
from wit_world.imports import call, log, users
from wit_world.imports.types import Error


class Handler(exports.Handler):
    def handle(self, request: call.Request, reply: call.Reply) -> None:
        signing_key = request.caller().access_key()
        if signing_key is None:
            raise Err(Error("denied", "Sign this request with the key to rotate."))
        user = users.find_by_key(signing_key)
        keys = user.keys()
        # An account rotates its own keys, and leaves its user's alone.
        holder = next(key.holder for key in keys if key.access_key == signing_key)
        others = [key.access_key for key in keys if key.holder == holder]
        others.remove(signing_key)

        answer = issue(user, holder, others) if request.method() == "POST" else revoke(user, others)
        reply.set_header("content-type", "application/json")
        reply.set_header("cache-control", "no-store")
        reply.write(json.dumps(answer).encode())


def issue(user: users.User, holder: users.KeyHolder, others: list[str]) -> dict[str, object]:
    if others:
        raise Err(
            Error("second-key-exists", "You have two keys. Finish with DELETE /?rotate-key first.")
        )
    access_key = user.generate_key(holder)
    log.write(log.Level.INFO, f"issued {access_key} to {user.id()}")
    return {"access_key": access_key, "secret_key": user.secret_key(access_key)}


def revoke(user: users.User, others: list[str]) -> dict[str, object]:
    for access_key in others:
        user.revoke_key(access_key)
        log.write(log.Level.INFO, f"revoked {access_key} of {user.id()}")
    return {"revoked": others}
