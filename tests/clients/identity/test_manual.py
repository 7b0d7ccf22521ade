"""The set-up in docs/identity.md runs as it is written."""

import re

from harness.pasting import blocks, paste
from harness.server import Server


def test_the_set_up_prints_what_the_manual_says(provider, tmp_path):
    sections = ("Set-up", "With an OpenID Connect provider")
    script = "".join(block for heading in sections for block in blocks("identity.md", heading))
    script = script.replace("https://login.example.com/realms/acme", provider.url)
    (tmp_path / "token").write_text(provider.sign_in("customer"))

    with Server(tmp_path, "--allow-egress", "127.0.0.1") as server:
        output = paste(script, tmp_path, server.root)

    promised = re.findall(r"# prints: (.*)", script)
    assert len(promised) == 3
    assert [line for line in output.splitlines() if line in promised] == promised, output


def test_the_customers_guide_prints_what_it_says(customer, tmp_path):
    script = "".join(blocks("iam.md", "Restricted keys") + blocks("iam.md", "IAM users"))
    output = paste(script, tmp_path, customer, me=customer.id)

    promised = re.findall(r"# prints: (.*)", script)
    assert len(promised) == 2
    assert [line for line in output.splitlines() if line in promised] == promised, output
    assert re.search(r"gallery .*read-only, photos/public/", output), output
