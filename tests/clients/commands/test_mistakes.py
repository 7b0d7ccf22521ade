"""An operator's mistakes that must not cost data, money or access."""

import subprocess
from pathlib import Path

import pytest

from harness.commands import Operator
from harness.server import BINARY
from harness.waiting import eventually


@pytest.mark.parametrize("target", ["users/{}?dryrun", "plugins/ostor-users?dry-run"])
def test_a_change_with_an_unknown_parameter_is_not_made(weirgate, root, customer, target):
    assert "400" in weirgate.fails("request DELETE", "/_weirgate/" + target.format(customer.id))
    root.send("GET", f"/?ostor-users&id={customer.id}").expect(200)


@pytest.mark.parametrize("line", ["user show", "key list", "bucket show", "user delete --yes"])
def test_an_unset_variable_is_named_as_the_cause(weirgate, line):
    assert "name may be empty" in weirgate.fails(line, "")


def test_erasing_a_plugins_data_takes_consent(weirgate):
    assert "--yes" in weirgate.fails("plugin remove --purge ostor-users")


def test_a_low_default_limit_does_not_lock_out_system_users(own_server):
    weirgate = Operator.of(own_server.root)
    weirgate("limit set default:users --ops 1/min")
    customer = weirgate.create_customer()
    assert [customer.send("GET", "/").status for _ in range(2)] == [200, 503]
    assert "unlimited" in weirgate("limit show root@localhost")
    weirgate("limit clear default:users")


def test_local_commands_follow_the_key_and_end_with_the_gateway(own_server):
    local = Operator({"WEIRGATE_DATA_DIR": str(own_server.folder / "data")})
    user = "/?ostor-users&emailAddress=root@localhost"
    own_server.root.send("POST", f"{user}&genKey").expect(200)
    own_server.root.send("POST", f"{user}&revokeKey={own_server.root.keys.access}").expect(200)
    eventually(lambda: local("status"))
    own_server.stop()
    assert "no running gateway" in local.fails("status")


def test_output_that_cannot_be_written_is_a_failure_and_no_panic(weirgate):
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(
            [BINARY, "usage", "--csv"], env=weirgate.variables, stdout=full, stderr=subprocess.PIPE
        )
        assert (done.returncode, b"cannot write the output" in done.stderr) == (1, True)
        assert weirgate.run("user show nobody", stderr=full).returncode == 1
