// An OpenID Connect provider on loopback: node server.js PORT PATH KEY...
//
// Each KEY is a PEM file with a private key and perhaps a certificate, and is published under its file
// name. The first line of output is the issuer. A request for a token may carry `claims`, as JSON, in
// which null removes a claim; `alg`; and `kid`.

import { X509Certificate, createPrivateKey } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { basename } from "node:path";
import { argv, stdout } from "node:process";

import Provider from "oidc-provider";

const [port, path, ...files] = argv.slice(2);

function readKey(file) {
  const pem = readFileSync(file, "utf8");
  const key = { ...createPrivateKey(pem).export({ format: "jwk" }), kid: basename(file) };
  if (pem.includes("CERTIFICATE")) {
    key.x5c = [new X509Certificate(pem).raw.toString("base64")];
  }
  return key;
}

function changeClaims(context, _token, { payload }) {
  for (const [name, value] of Object.entries(JSON.parse(context.oidc.body.claims ?? "{}"))) {
    payload[name] = value ?? undefined;
  }
}

const server = createServer().listen(Number(port), "127.0.0.1");
await once(server, "listening");
const issuer = `http://127.0.0.1:${server.address().port}${path}`;

const provider = new Provider(issuer, {
  clients: [
    {
      client_id: "app",
      client_secret: "app-secret",
      grant_types: ["authorization_code", "client_credentials"],
      redirect_uris: [`${issuer}/signed-in`],
    },
  ],
  jwks: { keys: files.map(readKey) },
  pkce: { required: () => false },
  formats: { customizers: { jwt: changeClaims } },
  features: {
    clientCredentials: { enabled: true },
    resourceIndicators: {
      getResourceServerInfo: ({ oidc: { body } }) => ({
        scope: "",
        audience: "app",
        accessTokenFormat: "jwt",
        jwt: { sign: { alg: body.alg ?? "RS256", kid: body.kid } },
      }),
    },
  },
});

const serve = provider.callback();
server.on("request", (request, response) => {
  request.originalUrl = request.url;
  request.url = request.url.slice(path.length);
  serve(request, response);
});
stdout.write(`${issuer}\n`);
