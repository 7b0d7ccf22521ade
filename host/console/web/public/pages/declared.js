// The pages that plugins declare in their manifests.

import { get } from "../api.js";
import { h } from "../dom.js";
import { badge, card, heading, link } from "../parts/blocks.js";
import { drawBlock } from "../parts/declared/block.js";
import { table, twoLines } from "../parts/table.js";

/** @type {(plugin: string, page: DeclaredPage) => string} */
const pathOf = (plugin, page) => `${plugin}.${page.name}`;

/**
 * A system user reaches the customers' pages from the plugin's own page.
 * @param {Me} me
 * @returns {Promise<import("../router.js").Section[]>}
 */
export async function declaredSections(me) {
  /** @type {Views[]} */
  const all = await get("commands");
  return all.flatMap((views) =>
    views.pages.map((page) => ({
      path: pathOf(views.plugin, page),
      title: page.title,
      unlisted: me.system && page.for === "customers",
      view: async (/** @type {Visit} */ visit) => [
        heading(page.title, {
          about: [
            page.help && h("span", {}, page.help),
            me.system && h("span", {}, "from the plugin ", link("plugins", views.plugin)),
          ],
        }),
        ...(await Promise.all(page.blocks.map((block, place) => drawBlock(views, block, place, visit)))),
      ],
    })),
  );
}

/**
 * What a plugin declares, if it does.
 * @param {string} plugin
 */
export async function viewsCard(plugin) {
  /** @type {Views[]} */
  const all = await get("commands");
  const views = all.find((each) => each.plugin === plugin);
  if (!views) return undefined;
  const pages = views.pages.map((page) => ({
    ...page,
    name: h("a", { href: `#/${pathOf(plugin, page)}` }, page.title),
  }));
  const commands = views.commands.map((command) => ({
    ...command,
    name: h("code", {}, `weirgate ${command.words}`),
  }));
  return card(
    "Pages and commands",
    [],
    table([...pages, ...commands], "", [
      ["Name", ({ name, help }) => twoLines(name, help)],
      ["For", (each) => badge(each.for), "number"],
    ]),
  );
}
