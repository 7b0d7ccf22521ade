"""Certificates as in PostgreSQL's manual: self-signed or of version 1, with a common name only."""

import shutil
import subprocess

import pytest

from harness.cluster import refusal
from harness.postgres import Postgres
from harness.server import Server


def openssl(folder, arguments):
    subprocess.run(["openssl", *arguments.split()], cwd=folder, check=True, capture_output=True)


def issue(folder, name, common_name, issuer=None, is_authority=False, days=2):
    """Without an issuer, it signs itself."""
    request = f"req -new -nodes -text -keyout {name}.key -subj /CN={common_name}"
    if not issuer:
        openssl(folder, f"{request} -x509 -days {days} -out {name}.crt")
        return
    openssl(folder, f"{request} -out {name}.csr")
    signing = f"-CA {issuer}.crt -CAkey {issuer}.key -CAcreateserial -days {days}"
    extensions = "-extfile /etc/ssl/openssl.cnf -extensions v3_ca" if is_authority else ""
    openssl(folder, f"x509 -req -in {name}.csr -text {signing} {extensions} -out {name}.crt")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("certificates")
    (folder / "impostor").mkdir()
    issue(folder, "alone", "localhost")
    issue(folder, "root", "root.example.com")
    issue(folder, "impostor/root", "root.example.com")
    issue(folder, "direct", "localhost", "root")
    issue(folder, "expired", "localhost", "root", days=-1)
    issue(folder, "intermediate", "intermediate.example.com", "root", is_authority=True)
    issue(folder, "chained", "localhost", "intermediate")
    issue(folder, "other", "other.example.com", "root")
    issue(folder, "by-a-server", "localhost", "other")
    return folder


@pytest.fixture(scope="module")
def own_postgres():
    with Postgres() as postgres:
        yield postgres


@pytest.fixture
def serving(own_postgres, files, tmp_path):
    """Has the server present a chain, and gives a maker of gateways."""

    def serve(*chain, newest="TLSv1.3"):
        certificates = "".join((files / f"{name}.crt").read_text() for name in chain)
        (own_postgres.folder / "cert.pem").write_text(certificates)
        shutil.copyfile(files / f"{chain[0]}.key", own_postgres.folder / "key.pem")
        own_postgres.settings = (f"ssl_max_protocol_version={newest}",)
        own_postgres.stop()
        own_postgres.start()
        return gateway

    def gateway(mode, root=None, host="localhost"):
        query = f"sslmode={mode}" + (f"&sslrootcert={files}/{root}.crt" if root else "")
        url = own_postgres.url(query=query).replace("127.0.0.1", host)
        return Server(tmp_path, "--metadata", url)

    return serve


@pytest.fixture(scope="module")
def tmp_path(tmp_path_factory):
    """The database takes only the data directory that it was set up with."""
    return tmp_path_factory.mktemp("gateway")


@pytest.mark.parametrize(
    ("chain", "root", "newest"),
    [
        (["alone"], "alone", "TLSv1.3"),
        (["direct"], "root", "TLSv1.2"),
        (["chained", "intermediate"], "root", "TLSv1.3"),
    ],
)
def test_the_manuals_certificates_are_held_to_their_authority_and_name(
    serving, chain, root, newest
):
    gateway = serving(*chain, newest=newest)
    for accepted in (
        gateway("require"),
        gateway("verify-full", root),
        gateway("verify-ca", root, host="127.0.0.1"),
    ):
        with accepted:
            accepted.root.send("GET", "/").expect(200)

    assert "NotValidForName" in refusal(gateway("verify-full", root, host="127.0.0.1"))
    assert "invalid peer certificate" in refusal(gateway("verify-ca", "impostor/root"))


def test_an_expired_certificate_and_one_that_a_server_issued_are_refused(serving):
    assert "Expired" in refusal(serving("expired")("verify-ca", "root"))
    assert "UnknownIssuer" in refusal(serving("by-a-server", "other")("verify-ca", "root"))
