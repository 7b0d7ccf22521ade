import { signIn } from "../api.js";
import { h } from "../dom.js";
import { note, problem } from "../parts/blocks.js";
import { field, form } from "../parts/dialog.js";
import { brand } from "../parts/shell.js";

/**
 * @param {string} why Why the last session ended, if that needs saying.
 * @param {(me: Me) => void} enter
 */
export function signInPage(why, enter) {
  const access = field("Access key", { required: true, autocomplete: "username", class: "code" });
  const secret = field("Secret key", { required: true, autocomplete: "current-password", type: "password" });
  const exposed =
    !isSecureContext && problem("This page came over plain HTTP. Others on the network can read your keys.");
  const keys = form([access.row, secret.row], [h("button", { class: "primary" }, "Sign in")], async () =>
    enter(await signIn(access.input.value, secret.input.value)),
  );
  return h(
    "main",
    { class: "sign-in" },
    brand(),
    h(
      "div",
      { class: "card" },
      h("h1", {}, "Sign in"),
      note(why || "Use the keys that you use for S3."),
      exposed,
      keys,
    ),
  );
}
