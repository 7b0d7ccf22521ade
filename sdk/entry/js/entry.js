// What `weirgate plugin build` makes a component of: the project's app.js, with what QuickJS lacks.

import "./random.js";
import { runToEnd } from "./promise.js";
// @ts-expect-error bundle.config.js says where it is.
import * as app from "weirgate-app";

/** @type {string[]} The exports that the manifest needs. */
// @ts-expect-error bundle.config.js defines it.
const needed = WEIRGATE_EXPORTS;

/**
 * @param {string} name
 * @param {string} method
 * @param {unknown} [nothing] What the gateway gets if the function returns nothing.
 */
function entry(name, method, nothing) {
  if (needed.includes(name) && typeof app[name]?.[method] !== "function")
    throw new TypeError(`app.js must export ${name}.${method}().`);
  /** @param {unknown[]} values */
  const call = (...values) => {
    const result = runToEnd(() => app[name][method](...values));
    return nothing && (result ?? nothing);
  };
  return { [method]: call };
}

export const handler = entry("handler", "handle");
export const policy = entry("policy", "check");
export const schedule = entry("schedule", "run");
export const event = entry("event", "handle");
export const guard = entry("guard", "check", []);
export const migrate = entry("migrate", "run");
