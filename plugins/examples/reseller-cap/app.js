// Caps the quota that a reseller may grant to one customer, through whichever API. The operator is not bound.
//
//   weirgate plugin config reseller-cap max-quota=10GB

import * as config from "weirgate:plugin/config@1.1.0";

/** @typedef {import("weirgate:plugin/policy@1.1.0").Proposal} Proposal */
/** @typedef {import("weirgate:plugin/types@1.1.0").Field} Field */

/**
 * @param {Field[] | undefined} fields
 * @param {string} name
 */
const valueOf = (fields, name) => fields?.find((field) => field.name === name)?.value;

export const policy = {
  /** @param {Proposal} proposal */
  check({ role, changes }) {
    if (role !== "reseller") return;
    const most = BigInt(config.get("max-quota") ?? 0);
    for (const { kind, name, before, after } of changes) {
      // Removing a quota grants what is then in force. A new customer may start on the operator's default.
      for (const field of before ? ["quota.max-bytes", "in-force.max-bytes"] : ["quota.max-bytes"]) {
        const value = valueOf(after, field);
        if (kind !== "customer" || value === undefined || value === valueOf(before, field)) continue;
        if (value === "unlimited" || BigInt(value) > most) {
          const message = `A reseller can give ${name} at most ${most} bytes.`;
          throw Object.assign(new Error(message), { payload: { name: "denied", message } });
        }
      }
    }
  },
};
