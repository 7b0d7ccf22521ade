// Calls to the gateway, and the session that they are made in.

const TOKEN = "weirgate-session";

export class Refusal extends Error {
  /**
   * @param {string} code
   * @param {string} message
   */
  constructor(code, message) {
    super(message);
    this.code = code;
  }
}

/** @param {unknown} error */
export function reason(error) {
  return error instanceof Error ? error.message : String(error);
}

/**
 * A tag for templates, which escapes each value: url`users/${id}`.
 * @param {TemplateStringsArray} texts
 * @param {...(string | number)} values
 */
export function url(texts, ...values) {
  return String.raw(texts, ...values.map(encodeURIComponent));
}

/**
 * A query, without the parameters that are empty.
 * @param {Record<string, string | number | null>} parameters
 */
export function query(parameters) {
  const given = Object.entries(parameters).flatMap(([name, value]) => (value ? [[name, String(value)]] : []));
  return given.length > 0 ? `?${new URLSearchParams(given)}` : "";
}

/**
 * @param {string} method
 * @param {string} route Below /api.
 * @param {Blob | object} [body]
 * @returns {Promise<any>}
 */
export async function call(method, route, body) {
  const token = localStorage.getItem(TOKEN);
  const isFile = body instanceof Blob;
  const headers = {
    authorization: `Bearer ${token}`,
    "content-type": `application/${isFile ? "wasm" : "json"}`,
  };
  const sent = fetch(`api/${route}`, { method, headers, body: isFile ? body : JSON.stringify(body) });
  const reply = await sent.catch(() =>
    Promise.reject(new Refusal("Unreachable", "The gateway does not answer.")),
  );
  const value = await reply.json().catch(() => undefined);
  if (reply.ok && value !== undefined) return value;
  if (value?.code === "NotSignedIn" && token === localStorage.getItem(TOKEN)) end(value.message);
  throw new Refusal(value?.code ?? "Unreadable", value?.message ?? `The gateway answered ${reply.status}.`);
}

/** @param {string} route */
export function get(route) {
  return call("GET", route);
}

/**
 * Runs `work` every two seconds while the page can be seen, until `signal` is aborted.
 * @param {AbortSignal} signal
 * @param {() => Promise<void>} work
 * @param {HTMLElement} alert Says why, while the work fails.
 */
export async function poll(signal, work, alert) {
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, 2000));
    if (signal.aborted) return;
    if (document.hidden) continue;
    const why = await work().then(() => "", reason);
    if (why !== alert.textContent) alert.textContent = why;
  }
}

export function hasSession() {
  return localStorage.getItem(TOKEN) !== null;
}

/**
 * @param {string} access_key
 * @param {string} secret_key
 * @returns {Promise<Me>}
 */
export async function signIn(access_key, secret_key) {
  const { token, user } = await call("POST", "session", { access_key, secret_key });
  localStorage.setItem(TOKEN, token);
  return user;
}

export async function signOut() {
  try {
    await call("DELETE", "session");
  } finally {
    end("");
  }
}

/** @type {(why: string) => void} */
let ended = () => {};

/** @param {(why: string) => void} listener */
export function onSessionEnd(listener) {
  ended = listener;
  // Another tab has signed in or out.
  addEventListener("storage", ({ key }) => key === TOKEN && location.reload());
}

/** @param {string} why */
function end(why) {
  localStorage.removeItem(TOKEN);
  ended(why);
}
