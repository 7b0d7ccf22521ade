"""A certificate authority, and a certificate of its for 127.0.0.1."""

import ssl
import subprocess
from pathlib import Path


class Authority:
    def __init__(self, folder: Path) -> None:
        self.certificate = folder / "ca.pem"
        new = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
        for arguments in (
            f"-subj /CN={folder.name} -keyout ca-key.pem -out ca.pem",
            "-subj /CN=server -keyout key.pem -out cert.pem -CA ca.pem -CAkey ca-key.pem"
            " -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE",
        ):
            command = f"{new} {arguments}".split()
            subprocess.run(command, cwd=folder, check=True, capture_output=True)
        self.server_context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self.server_context.load_cert_chain(folder / "cert.pem", folder / "key.pem")
