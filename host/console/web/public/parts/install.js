// Installing a plugin: choose a file, see what it asks for, and grant that.

import { call, get, url } from "../api.js";
import { h } from "../dom.js";
import { short } from "../format.js";
import { facts, note } from "./blocks.js";
import { ask, field } from "./dialog.js";
import { capabilitiesTable, reviewNotes, routesTable } from "./grant.js";

/** @returns {Promise<PluginStatus | undefined>} What runs now, unless the operator drew back. */
export async function install() {
  const hint = "The .wasm file that weirgate plugin build makes.";
  const { row, input } = field("Plugin file", { type: "file", accept: ".wasm", required: true }, hint);
  /** @type {Awaited<ReturnType<typeof review>> | undefined} */
  let reviewed;
  const act = async () => (reviewed = await review(/** @type {FileList} */ (input.files)[0]));
  if (!(await ask("Install a plugin", [row], { label: "Review", act })) || !reviewed) return undefined;

  const { title, content, send } = reviewed;
  /** @type {PluginStatus | undefined} */
  let installed;
  await ask(title, content, { label: "Grant and install", act: async () => (installed = await send()) });
  return installed;
}

/** @param {File} chosen */
async function review(chosen) {
  // A copy, so that what is installed is what was reviewed.
  const file = new Blob([await chosen.arrayBuffer()]);
  /** @type {[PluginFile & { review: Review }, PluginStatus[]]} */
  const [offer, all] = await Promise.all([call("POST", "plugin-file", file), get("plugins")]);
  const running = all.find(({ name, source }) => name === offer.name && source !== "removed");
  // A built-in's grant is not handed on, since anyone can give a file its name.
  const granted = running?.source === "built-in" ? undefined : running;
  const widens = offer.review.widened.length > 0;
  const asSystem = field(
    "Act as the system",
    { type: "checkbox", checked: granted?.as_system && !widens },
    "It may then use its capabilities for any caller, whatever that caller's own rights.",
  );
  const content = [
    // The review opens at its top, and not at its first field.
    h("p", { tabindex: -1, autofocus: true }, offer.description || "It has no description."),
    facts([
      ["Replaces", running ? `${running.version} (${running.source})` : "nothing"],
      ["SHA-256", h("code", {}, short(offer.digest))],
    ]),
    ...reviewNotes(offer.review),
    asSystem.row,
    await capabilitiesTable(offer.capabilities, granted?.capabilities ?? []),
    routesTable(offer.routes),
    note("It is compiled first, which can take a while."),
  ];
  const send = () => {
    const allow = offer.capabilities.map((name) => url`&allow=${name}`).join("");
    return call("POST", `plugins?as-system=${asSystem.input.checked}&confirm=${widens}${allow}`, file);
  };
  return { title: `Install ${offer.name} ${offer.version}?`, content, send };
}
