// Promises that can be run to their end inside one call. QuickJS runs its own job queue only at build
// time, so a native promise would leave a handler's work undone after its first `await`.

/** @typedef {(value: any) => unknown} Callback */

const NativePromise = Promise;
const queueNativeJob = globalThis.queueMicrotask;

/** @type {(() => void)[]} */
let jobs = [];
/** @type {Map<object, unknown>} The rejected promises that nothing waits for, with their reasons. */
const unhandled = new Map();

/** @param {() => void} job */
function queue(job) {
  // The native job serves an `await` at the top of a module.
  if (jobs.push(job) === 1) queueNativeJob(drain);
}

function drain() {
  while (jobs.length > 0) {
    const batch = jobs;
    jobs = [];
    for (const job of batch) job();
  }
}

class QueuedPromise {
  /** @type {{ failed: boolean, value: unknown } | undefined} */
  #outcome;
  /** @type {(() => void)[]} */
  #waiting = [];

  /** @param {(resolve: Callback, reject: Callback) => void} start */
  constructor(start) {
    this.#follow(start);
  }

  /**
   * @param {Callback} [onValue]
   * @param {Callback} [onError]
   */
  then(onValue, onError) {
    unhandled.delete(this);
    return new QueuedPromise((resolve, reject) => {
      const react = () => {
        const { failed, value } = /** @type {{ failed: boolean, value: unknown }} */ (this.#outcome);
        const callback = failed ? onError : onValue;
        try {
          if (typeof callback === "function") resolve(callback(value));
          else (failed ? reject : resolve)(value);
        } catch (error) {
          reject(error);
        }
      };
      if (this.#outcome) queue(react);
      else this.#waiting.push(react);
    });
  }

  /** @param {(resolve: Callback, reject: Callback) => void} start Only its first answer counts. */
  #follow(start) {
    let answered = false;
    /** @type {(act: Callback) => Callback} */
    const once = (act) => (value) => {
      if (answered) return;
      answered = true;
      act(value);
    };
    const resolve = once((value) => this.#resolve(value));
    const reject = once((error) => this.#settle(true, error));
    try {
      start(resolve, reject);
    } catch (error) {
      reject(error);
    }
  }

  /** @param {any} value */
  #resolve(value) {
    try {
      if (value === this) throw new TypeError("A promise cannot wait for itself.");
      const then = Object(value) === value ? value.then : undefined;
      if (typeof then === "function") queue(() => this.#follow(then.bind(value)));
      else this.#settle(false, value);
    } catch (error) {
      this.#settle(true, error);
    }
  }

  /**
   * @param {boolean} failed
   * @param {unknown} value
   */
  #settle(failed, value) {
    this.#outcome = { failed, value };
    if (failed && this.#waiting.length === 0) unhandled.set(this, value);
    for (const react of this.#waiting.splice(0)) queue(react);
  }
}

// `all`, `race`, `catch`, `finally` and the rest work on any class that has a constructor and `then`.
Object.setPrototypeOf(QueuedPromise, NativePromise);
Object.setPrototypeOf(QueuedPromise.prototype, NativePromise.prototype);
Object.assign(globalThis, { Promise: QueuedPromise, queueMicrotask: queue });

/**
 * Runs `work` and all that it starts, and gives its result. Throws what any of it threw and nothing caught.
 * @param {() => unknown} work
 */
export function runToEnd(work) {
  /** @type {unknown[]} */
  const results = [];
  new QueuedPromise((resolve) => resolve(work())).then((result) => results.push(result));
  drain();
  for (const error of unhandled.values()) throw error;
  if (results.length === 0) throw new Error("The handler waits for a promise that nothing will settle.");
  return results[0];
}
