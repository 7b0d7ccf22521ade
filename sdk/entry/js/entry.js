// What `weirgate plugin build` makes a component of: the project's app.js, with what QuickJS lacks.

import "./random.js";
import { runToEnd } from "./promise.js";
// @ts-expect-error bundle.config.js says where it is.
import { handler as app } from "weirgate-app";

if (typeof app?.handle !== "function")
  throw new TypeError("app.js must export handler.handle(request, reply).");

export const handler = {
  /**
   * @param {import("weirgate:plugin/call@1.1.0").Request} request
   * @param {import("weirgate:plugin/call@1.1.0").Reply} reply
   */
  handle(request, reply) {
    runToEnd(() => app.handle(request, reply));
  },
};
