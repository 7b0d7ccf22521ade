// Fields for sizes, counts and rates. The gateway reads them, as it does for the command line.

import { get, reason, url } from "../api.js";
import { count, exactRate, exactSize } from "../format.js";
import { field } from "./dialog.js";

const SHOW = {
  size: exactSize,
  count,
  operations: (/** @type {number} */ perMinute) => exactRate(perMinute, count),
  bandwidth: (/** @type {number} */ perMinute) => exactRate(perMinute, exactSize),
};

/** @typedef {keyof typeof SHOW} Kind */

/**
 * @param {Kind} kind
 * @param {number | null} most
 */
export function showAmount(kind, most) {
  return most === null ? "unlimited" : SHOW[kind](most);
}

/**
 * An empty one means unlimited.
 * @param {string} label
 * @param {Kind} kind
 * @param {number | null} most
 * @param {string} [hint]
 */
export function amountField(label, kind, most, hint) {
  const { row, input } = field(
    label,
    { value: most === null ? "" : SHOW[kind](most), placeholder: "unlimited" },
    hint,
  );

  /** @returns {Promise<number | null | undefined>} Undefined if it is unchanged, which JSON leaves out. */
  async function read() {
    input.ariaInvalid = null;
    if (input.value === input.defaultValue) return undefined;
    try {
      const amount = await get(url`amount?kind=${kind}&text=${input.value.trim() || "unlimited"}`);
      if (amount > Number.MAX_SAFE_INTEGER) throw new Error("it is too large for a browser to keep exact");
      return amount;
    } catch (error) {
      input.ariaInvalid = "true";
      input.focus();
      throw new Error(`${label}: ${reason(error)}`, { cause: error });
    }
  }
  return { row, input, read };
}
