// `Math.random` and `crypto`, from the gateway. QuickJS's own generator is seeded once, at build time.

// @ts-expect-error The build adds this import to the world.
import { getRandomBytes, getRandomU64 } from "wasi:random/random@0.2.12";

/** The Web Crypto API's limit. */
const MOST_BYTES = 65536;

Math.random = () => Number(getRandomU64() >> BigInt(11)) / 2 ** 53;

/**
 * @template {ArrayBufferView} T
 * @param {T} array
 */
function getRandomValues(array) {
  if (!ArrayBuffer.isView(array) || !/Int|Uint/.test(Object.prototype.toString.call(array)))
    throw new DOMException("getRandomValues takes an array of integers.", "TypeMismatchError");
  if (array.byteLength > MOST_BYTES)
    throw new DOMException(`getRandomValues fills ${MOST_BYTES} bytes at most.`, "QuotaExceededError");
  const bytes = new Uint8Array(array.buffer, array.byteOffset, array.byteLength);
  bytes.set(getRandomBytes(BigInt(bytes.length)));
  return array;
}

/** Version 4, as RFC 9562 has it. */
function randomUUID() {
  const digits = getRandomValues(new Uint8Array(36));
  return "xxxxxxxx-xxxx-4xxx-yxxx-xxxxxxxxxxxx".replace(/[xy]/g, (kind, place) =>
    (kind === "x" ? digits[place] % 16 : 8 + (digits[place] % 4)).toString(16),
  );
}

Object.assign(globalThis, { crypto: { getRandomValues, randomUUID } });
