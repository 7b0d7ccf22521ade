// What surrounds every page.

import { signOut } from "../api.js";
import { h } from "../dom.js";

export function brand() {
  return h(
    "div",
    { class: "brand" },
    h("img", { src: "icon.svg", alt: "", width: 28, height: 28 }),
    "Weirgate",
  );
}

/** @param {Me} me */
export function shell(me) {
  const main = h("main", { tabindex: -1 });
  const nav = h("nav", { "aria-label": "Sections" });
  const skip = h("button", { class: "skip", click: () => main.focus() }, "Skip to the content");
  const who = h(
    "div",
    { class: "who" },
    h("bdi", {}, me.name || me.id),
    h("button", { click: () => signOut().catch(() => {}) }, "Sign out"),
  );
  return { frame: h("div", { class: "frame" }, skip, h("header", {}, brand(), nav, who), main), nav, main };
}
