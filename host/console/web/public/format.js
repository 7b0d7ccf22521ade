// Numbers and times for people. Units are those of the command line, so they can be typed back.

const BINARY = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];
const DECIMAL = ["B", "kB", "MB", "GB", "TB", "PB", "EB"];

const whole = new Intl.NumberFormat("en");
const rounded = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const brief = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

/** @param {number | bigint} number */
export const count = (number) => whole.format(number);

/** @param {number} number */
export const roughly = (number) => brief.format(number);

/** @param {number} number */
export const rate = (number) => (number < 100 ? rounded.format(number) : count(Math.round(number)));

/**
 * For what was measured.
 * @param {number} bytes
 */
export function size(bytes) {
  const power = Math.max(0, Math.floor(Math.log2(bytes) / 10));
  return `${rate(bytes / 1024 ** power)} ${BINARY[power]}`;
}

/**
 * For what was set: the shortest text that means just this number.
 * @param {number} bytes
 */
export function exactSize(bytes) {
  let best = { digits: String(bytes), unit: "B" };
  for (let power = 1; power < BINARY.length; power++) {
    for (const [base, unit] of /** @type {const} */ ([
      [1000n, DECIMAL[power]],
      [1024n, BINARY[power]],
    ])) {
      const [scale, hundredths] = [base ** BigInt(power), BigInt(bytes) * 100n];
      const digits = String(Number(hundredths / scale) / 100);
      const fits = BigInt(bytes) >= scale && hundredths % scale === 0n;
      if (fits && digits.replace(".", "").length <= best.digits.replace(".", "").length)
        best = { digits, unit };
    }
  }
  return `${best.digits} ${best.unit}`;
}

/**
 * @param {number} perMinute
 * @param {(amount: number) => string} show
 */
export function exactRate(perMinute, show) {
  return perMinute % 60 === 0 ? `${show(perMinute / 60)}/s` : `${show(perMinute)}/min`;
}

/** @param {number} seconds */
export function duration(seconds) {
  if (seconds < 120) return `${seconds} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${count(Math.round(seconds / 3600))} h`;
}

/**
 * In UTC, as bills and logs are.
 * @param {string | number} time RFC 3339, or milliseconds since 1970.
 */
export function moment(time) {
  return new Date(time).toISOString().slice(0, 19).replace("T", " ");
}

/** @param {string} digest */
export const short = (digest) => digest.slice(0, 12);

/** @param {Overhead} overhead */
export const overheadInWords = ({ bytes, max_bytes }) =>
  `overhead: ${size(bytes)}${max_bytes === null ? "" : ` of ${size(max_bytes)}`}`;
