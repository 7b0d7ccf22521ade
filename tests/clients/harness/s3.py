"""How an admin change shows to an S3 caller."""

from harness.caller import Caller, Reply


def works(caller: Caller) -> bool:
    """Whether the caller's keys are accepted."""
    status = caller.send("GET", "/").status
    assert status in (200, 403), status
    return status == 200


def refusal(reply: Reply) -> tuple[int, str | None]:
    assert reply.status >= 400, f"the request was not refused: {reply.status}"
    return reply.status, reply.xml(reply.status).findtext("Code")
