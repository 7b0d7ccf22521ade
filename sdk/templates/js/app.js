// The entry point. `weirgate plugin build` writes the gateway's type declarations to bindings/.

import * as log from "weirgate:plugin/log@1.1.0";

import { greet } from "./greeting.js";

export const handler = {
  /**
   * GET /?plugin-name&name=World
   * @param {import("weirgate:plugin/call@1.1.0").Request} request
   * @param {import("weirgate:plugin/call@1.1.0").Reply} reply
   */
  handle(request, reply) {
    const name = request.parameter("name") || "world";
    log.write("info", `greeting ${name}`);
    reply.setHeader("content-type", "application/json");
    reply.write(new TextEncoder().encode(JSON.stringify(greet(name))));
  },
};
