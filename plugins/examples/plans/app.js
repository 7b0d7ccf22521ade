// Named plans.
//
//   GET    /?plans                        lists them
//   PUT    /?plans&name=gold              defines one: {"requests_per_second": 100, "download_mib_per_second": 50, "storage_gib": 500}
//   POST   /?plans&name=gold&email=…      puts a user on it: limits and quota change together, or not at all
//   DELETE /?plans&name=gold              forgets it; its users keep their values

import * as kv from "weirgate:plugin/kv@1.1.0";
import * as limits from "weirgate:plugin/limits@1.1.0";
import * as quotas from "weirgate:plugin/quotas@1.1.0";
import * as users from "weirgate:plugin/users@1.1.0";

/** @typedef {import("weirgate:plugin/call@1.1.0").Request} Request */
/** @typedef {{requests_per_second: number, download_mib_per_second: number, storage_gib: number}} Plan */

const FIELDS = ["requests_per_second", "download_mib_per_second", "storage_gib"];
const LARGEST = 1_000_000;
const OPERATION_CLASSES = ["default", "get", "put", "list", "delete"];
const PAGE = 1000;

/** @type {Record<string, (request: Request) => unknown>} */
const METHODS = { GET: list, PUT: define, POST: assign, DELETE: forget };

export const handler = {
  /**
   * @param {Request} request
   * @param {import("weirgate:plugin/call@1.1.0").Reply} reply
   */
  handle(request, reply) {
    const answer = METHODS[request.method()](request);
    reply.setHeader("content-type", "application/json");
    reply.write(new TextEncoder().encode(JSON.stringify(answer)));
  },
};

/** @returns {Record<string, Plan>} */
function list() {
  const names = [];
  let after;
  do {
    const page = kv.listKeys("", after, PAGE);
    names.push(...page.keys);
    after = page.next;
  } while (after);
  return Object.fromEntries(names.map((name) => [name, load(name)]));
}

/**
 * @param {Request} request
 * @returns {Plan}
 */
function define(request) {
  const plan = parse(request.body());
  kv.set(required(request, "name"), new TextEncoder().encode(JSON.stringify(plan)));
  return plan;
}

/**
 * @param {Request} request
 * @returns {{user_id: string, plan: Plan}}
 */
function assign(request) {
  const plan = load(required(request, "name"));
  const user = /** @type {const} */ ({
    tag: "user",
    val: users.findByEmail(required(request, "email")).id(),
  });

  const rates = OPERATION_CLASSES.map((name) => ({
    name,
    perMinute: BigInt(plan.requests_per_second) * 60n,
  }));
  rates.push({ name: "bytes-out", perMinute: (BigInt(plan.download_mib_per_second) << 20n) * 60n });
  limits.setRates(user, rates);
  limits.enableLimits(user, true);
  quotas.setMaxBytes(user, plan.storage_gib === 0 ? undefined : BigInt(plan.storage_gib) << 30n);
  quotas.enableQuota(user, true);
  return { user_id: user.val, plan };
}

/**
 * @param {Request} request
 * @returns {Plan}
 */
function forget(request) {
  const name = required(request, "name");
  const plan = load(name);
  kv.remove(name);
  return plan;
}

/**
 * @param {string} name
 * @returns {Plan}
 */
function load(name) {
  const stored = kv.get(name);
  if (!stored) throw failure("no-such-plan", `There is no plan called ${name}.`);
  return JSON.parse(new TextDecoder().decode(stored));
}

/**
 * @param {Uint8Array} body
 * @returns {Plan}
 */
function parse(body) {
  let plan;
  try {
    plan = JSON.parse(new TextDecoder().decode(body).trim());
  } catch (cause) {
    throw failure("invalid-plan", `The body is not JSON: ${cause}`);
  }
  const wrong = FIELDS.find(
    (field) => !(Number.isInteger(plan?.[field]) && plan[field] >= 0 && plan[field] <= LARGEST),
  );
  if (wrong)
    throw failure("invalid-plan", `${wrong} must be a whole number up to ${LARGEST}; 0 is unlimited.`);
  const unknown = Object.keys(plan).find((field) => !FIELDS.includes(field));
  if (unknown) throw failure("invalid-plan", `A plan has no field ${unknown}.`);
  return plan;
}

/**
 * @param {Request} request
 * @param {string} name
 * @returns {string}
 */
function required(request, name) {
  const value = request.parameter(name)?.trim();
  if (!value) throw failure("invalid-argument", `The parameter ${name} is required.`);
  return value;
}

/**
 * An exception that the gateway reports with the status that its name implies.
 * @param {string} name
 * @param {string} message
 * @returns {Error}
 */
function failure(name, message) {
  return Object.assign(new Error(message), { payload: { name, message } });
}
