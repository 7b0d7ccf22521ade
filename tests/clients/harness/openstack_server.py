"""Serves Keystone or Barbican on a free loopback port. It runs under Debian's own Python.

Both read their configuration below $HOME. The endpoint is printed once requests are taken.
"""

import sys
from wsgiref.simple_server import make_server

service = sys.argv.pop()


def keystone():
    from keystone.server.wsgi import initialize_public_application

    return initialize_public_application()


def barbican():
    from barbican.api.app import create_main_app, create_version_app
    from barbican.api.middleware.context import ContextMiddleware
    from barbican.common.config import CONF
    from keystonemiddleware.auth_token import AuthProtocol
    from paste.urlmap import URLMap

    paths = URLMap()
    paths["/"] = create_version_app({})
    paths["/v1"] = AuthProtocol(
        ContextMiddleware(create_main_app({})), {"oslo_config_config": CONF}
    )
    return paths


server = make_server("127.0.0.1", 0, {"keystone": keystone, "barbican": barbican}[service]())
server.socket.listen(128)
print(f"serving at http://127.0.0.1:{server.server_port}/", flush=True)
server.serve_forever()
