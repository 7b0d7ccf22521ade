// A plugin's settings. Those that it declares get a field of their type, and the gateway checks the values.

import { call, get, url } from "../api.js";
import { h } from "../dom.js";
import { exactSize } from "../format.js";
import { badge, button, card } from "./blocks.js";
import { ask, choiceField, field, linesField } from "./dialog.js";
import { table, twoLines } from "./table.js";

/** @typedef {{ row: Child, read: () => string | null | undefined }} Editor Null unsets, and undefined keeps. */

/** @type {Partial<Record<PluginSetting["type"], string>>} */
const HINTS = {
  size: "Such as 10GB or 1.5GiB.",
  integers: "Put commas between them.",
  list: "One on each line.",
  emails: "One address on each line.",
  "media-types": "One on each line, such as image/*.",
  addresses: "One address or range on each line, such as 192.0.2.0/24.",
};

/**
 * @param {PluginStatus} plugin
 * @param {Visit} visit
 */
export async function settingsCard(plugin, visit) {
  const route = url`plugins/${plugin.name}/config`;
  /** @type {Map<string, string>} */
  const values = new Map(Object.entries(await get(route)));
  const declared = new Map(Object.entries(plugin.settings ?? {}));
  for (const [name, value] of values)
    if (declared.get(name)?.type === "size" && /^\d{1,15}$/.test(value))
      values.set(name, exactSize(Number(value)));
  const names = [...new Set([...declared.keys(), ...values.keys()])];

  async function edit() {
    const editors = names.map((name) => editor(name, declared.get(name), values.get(name)));
    const extra = declared.size === 0 && { name: field("New setting", {}), value: field("Its value", {}) };
    function act() {
      const changes = names.map((name, place) => [name, editors[place].read()]);
      if (extra && (extra.name.input.value || extra.value.input.value))
        changes.push([extra.name.input.value.trim(), extra.value.input.value]);
      return call("PATCH", route, Object.fromEntries(changes));
    }
    const rows = [
      ...editors.map(({ row }) => row),
      extra && h("div", { class: "fields" }, extra.name.row, extra.value.row),
    ];
    if (await ask(`Settings of ${plugin.name}`, rows, { label: "Save", act }))
      await visit.done("Saved the settings.");
  }

  /** @param {string} name */
  function shown(name) {
    const setting = declared.get(name);
    const value = values.get(name);
    if (value === undefined) return setting?.required ? badge("required", "warn") : h("small", {}, "not set");
    return value === setting?.default ? twoLines(h("bdi", {}, value), "the default") : h("bdi", {}, value);
  }
  return card(
    "Settings",
    [button("Edit", edit, { label: "Edit settings" })],
    table(names, "It has no settings.", [
      ["Setting", (name) => twoLines(h("code", {}, name), declared.get(name)?.description)],
      ["Value", shown],
    ]),
  );
}

/**
 * @param {string} name
 * @param {PluginSetting | undefined} setting
 * @param {string | undefined} value
 * @returns {Editor}
 */
function editor(name, setting, value) {
  const hint = [
    setting?.description.replace(/([^.])$/, "$1."),
    setting && !setting.secret && HINTS[setting.type],
    setting?.required && "Required.",
    setting?.activates && "Setting it turns the plugin on.",
  ];
  const text = hint.filter(Boolean).join(" ");
  if (!setting || setting.secret) return hiddenEditor(name, value !== undefined, text);
  const { row, read } = typedField(name, setting, value ?? "", text);
  const before = read();
  return { row, read: () => (read() === before ? undefined : read() || null) };
}

/**
 * For a value that the gateway does not show.
 * @param {string} name
 * @param {boolean} isSet
 * @param {string} hint
 * @returns {Editor}
 */
function hiddenEditor(name, isSet, hint) {
  // A browser would offer to fill a password field with the console's own secret key.
  const { row, input } = field(name, { class: "secret", placeholder: isSet && "unchanged" }, hint);
  const unset = field(`Unset ${name}`, {
    type: "checkbox",
    change: () => (input.disabled = unset.input.checked),
  });
  return {
    row: h("div", { class: "field" }, row, isSet && unset.row),
    read: () => (unset.input.checked ? null : input.value || undefined),
  };
}

/**
 * @param {string} name
 * @param {PluginSetting} setting
 * @param {string} value
 * @param {string} hint
 * @returns {{ row: Child, read: () => string }} An empty text stands for no value.
 */
function typedField(name, { type, default: fallback, choices = [], min, max }, value, hint) {
  const items = value.split(/[,\n]/).flatMap((item) => item.trim() || []);
  if (["list", "addresses", "emails", "media-types"].includes(type)) {
    const { row, read } = linesField(name, items, hint);
    return { row, read: () => read().join(",") };
  }
  if (type === "choices") {
    const boxes = choices.map((choice) =>
      field(choice, { type: "checkbox", checked: items.includes(choice) }),
    );
    return {
      row: h("fieldset", {}, h("legend", {}, name), ...boxes.map(({ row }) => row), h("small", {}, hint)),
      read: () => choices.filter((_, place) => boxes[place].input.checked).join(","),
    };
  }
  if (type === "boolean") {
    const { row, input } = field(name, { type: "checkbox", checked: value === "true" }, hint);
    return { row, read: () => String(input.checked) };
  }
  const options = fallback === undefined ? ["", ...choices] : choices;
  const attributes =
    type === "integer" ? { type: "number", min, max } : { type: type === "url" ? "url" : "text" };
  const { row, input } =
    type === "choice"
      ? choiceField(
          name,
          options.map((text) => [text, text]),
          value,
          hint,
        )
      : field(name, { ...attributes, value, placeholder: fallback }, hint);
  return { row, read: () => input.value };
}
