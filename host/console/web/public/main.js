// Shows the sign-in, or the console of whoever is signed in.

import { get, hasSession, onSessionEnd, reason } from "./api.js";
import { fill } from "./dom.js";
import { account } from "./pages/account.js";
import { audit } from "./pages/audit.js";
import { bucket } from "./pages/bucket.js";
import { buckets } from "./pages/buckets.js";
import { declaredSections } from "./pages/declared.js";
import { overview } from "./pages/overview.js";
import { plugin } from "./pages/plugin.js";
import { plugins } from "./pages/plugins.js";
import { settings } from "./pages/settings.js";
import { signInPage } from "./pages/sign-in.js";
import { user } from "./pages/user.js";
import { signedIn, users } from "./pages/users.js";
import { shell } from "./parts/shell.js";
import { route } from "./router.js";

/** @type {import("./router.js").Section[]} */
const OPERATOR = [
  { path: "overview", title: "Overview", view: overview },
  { path: "users", title: "Users", view: users, item: user },
  { path: "buckets", title: "Buckets", view: buckets, item: bucket },
  { path: "plugins", title: "Plugins", view: plugins, item: plugin },
  { path: "settings", title: "Settings", view: settings },
  { path: "audit", title: "Audit log", view: audit },
];
const RESELLER = [
  { path: "users", title: "Users", view: users, item: user },
  { path: "buckets", title: "Buckets", view: buckets, item: bucket },
  { path: "usage", title: "Usage", view: account },
];
const CUSTOMER = [{ path: "usage", title: "Usage", view: account }];

const app = /** @type {HTMLElement} */ (document.getElementById("app"));
let session = new AbortController();

/** @param {Me} me */
function enter(me) {
  session = new AbortController();
  const sections = me.system ? OPERATOR : me.reseller ? RESELLER : CUSTOMER;
  signedIn.system = me.system;
  const { frame, nav, main } = shell(me);
  /** @type {import("./router.js").Section[]} */
  let declared = [];
  async function findSections() {
    // Plugins come and go. If the gateway does not say which, the page that opens will show why.
    declared = await declaredSections(me).catch(() => declared);
    return [...sections, ...declared];
  }
  fill(app, frame);
  route(findSections, nav, main, session.signal);
}

/** @param {string} why */
function leave(why) {
  session.abort();
  document.querySelectorAll("dialog").forEach((dialog) => dialog.remove());
  document.title = "Sign in · Weirgate";
  fill(app, signInPage(why, enter));
  app.querySelector("input")?.focus();
}

onSessionEnd(leave);
if (hasSession()) get("session").then(enter, (error) => leave(reason(error)));
else leave("");
