"""Where the console listens."""

import re
import ssl
from contextlib import ExitStack
from urllib.request import urlopen

from harness.certificates import Authority
from harness.daemon import Daemon, reserve_port
from harness.server import BINARY, Server


def test_gateways_side_by_side_each_get_a_console_on_loopback(tmp_path):
    def start(name):
        (tmp_path / name).mkdir()
        port = stack.enter_context(reserve_port()).getsockname()[1]
        log = tmp_path / name / "log"
        daemon = stack.enter_context(Daemon(log, BINARY, "serve", "--listen", f"127.0.0.1:{port}"))

        def console_address():
            assert "listening on" in log.read_text()
            return re.search(r"/metrics are at http://(\S+):(\d+)", log.read_text()).groups()

        return daemon.wait_for(console_address)

    with ExitStack() as stack:
        hosts, ports = zip(start("one"), start("two"), strict=True)
    assert hosts == ("127.0.0.1", "127.0.0.1")
    assert ports[0] != ports[1]
    assert "7481 is taken" in (tmp_path / "two/log").read_text()


def test_it_can_use_the_gateways_certificate(tmp_path):
    trust = ssl.create_default_context(cafile=Authority(tmp_path).certificate)
    files = ("--tls-cert", str(tmp_path / "cert.pem"), "--tls-key", str(tmp_path / "key.pem"))
    with Server(tmp_path, "--console-tls", "--tls-listen", "127.0.0.1:0", *files) as server:
        url = re.search(r"/metrics are at (https://\S+)", server.log.read_text())[1]
        with urlopen(url, context=trust, timeout=60) as reply:
            assert b"<title>Weirgate</title>" in reply.read()
