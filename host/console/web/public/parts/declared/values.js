// Finds values in a plugin's reply, and writes them as text.

import { count, moment, size } from "../../format.js";

/** A time with its offset. Without one, a browser would take it for local time. */
const RFC_3339 = /^\d{4}-\d\d-\d\d[T ][\d:.]+(Z|[+-]\d\d:\d\d)$/i;

/**
 * An integer that is too large for a number becomes a BigInt, so that an id goes back as it came.
 * @param {string} text
 * @returns {unknown}
 */
export function parseReply(text) {
  /** @type {(key: string, value: unknown, context?: { source?: string }) => unknown} */
  const keepExact = (_, value, { source = "" } = {}) =>
    /^-?\d+$/.test(source) && !Number.isSafeInteger(value) ? BigInt(source) : value;
  try {
    return JSON.parse(text, keepExact);
  } catch (cause) {
    throw new Error("The plugin succeeded, but its reply is not JSON.", { cause });
  }
}

/**
 * @param {any} value
 * @param {string} field Such as `quota.max_bytes`.
 * @returns {unknown} Null if there is none.
 */
export function lookUp(value, field) {
  for (const key of field.split(".").filter(Boolean)) {
    value = typeof value === "object" && value !== null && Object.hasOwn(value, key) ? value[key] : null;
  }
  return value;
}

/** @param {unknown} value */
export function exact(value) {
  if (value === null) return "";
  if (typeof value !== "object") return String(value);
  return JSON.stringify(value, (_, each) => (typeof each === "bigint" ? String(each) : each));
}

/**
 * A value that does not fit its format is shown as text.
 * @param {unknown} value
 * @param {DeclaredColumn["format"]} format
 * @returns {string}
 */
export function formatted(value, format) {
  if (value === null) return "–";
  if (typeof value === "boolean") return value ? "yes" : "no";
  if (Array.isArray(value)) return value.map((item) => formatted(item, format)).join(", ");
  if (
    format === "time" &&
    (typeof value === "number" || (typeof value === "string" && RFC_3339.test(value)))
  ) {
    const year = new Date(value).getUTCFullYear();
    return year >= 0 && year <= 9999 ? moment(value) : exact(value);
  }
  if (typeof value !== "bigint" && !Number.isInteger(value)) return exact(value);
  const number = BigInt(/** @type {number} */ (value));
  const sign = number < 0n ? "-" : "";
  const amount = number < 0n ? -number : number;
  if (format === "count") return sign + count(amount);
  if (format === "size" && amount < 2n ** 64n) return sign + size(Number(amount));
  if (format === "cents") return `${sign}${count(amount / 100n)}.${String(amount % 100n).padStart(2, "0")}`;
  return exact(value);
}

/**
 * @param {string} template
 * @param {(name: string) => string} valueOf
 */
export function fillIn(template, valueOf) {
  return template.replace(/\{([^}]+)\}/g, (_, name) => valueOf(name));
}
