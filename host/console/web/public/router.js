// Draws the page that the address names: #/SECTION/NAME?QUERY.

import { reason } from "./api.js";
import { fill, h, visible } from "./dom.js";
import { heading, notify, problem } from "./parts/blocks.js";

/** @typedef {{ path: string, title: string, view: View, item?: View, unlisted?: boolean }} Section */

/**
 * Follows the address until `session` is aborted.
 * @param {() => Promise<Section[]>} findSections An address that names none of them gets the first.
 * @param {HTMLElement} nav
 * @param {HTMLElement} main
 * @param {AbortSignal} session
 */
export function route(findSections, nav, main, session) {
  let visit = new AbortController();

  /** @param {boolean} isNew */
  async function draw(isNew) {
    visit.abort();
    visit = new AbortController();
    const signal = AbortSignal.any([visit.signal, session]);
    main.ariaBusy = "true";
    const sections = await findSections();
    if (signal.aborted) return;
    list(nav, sections);
    const [, path, name = "", search] = /^#\/([^/?]*)(?:\/([^?]*))?(.*)$/.exec(location.hash) ?? [];
    const section = sections.find((each) => each.path === path) ?? sections[0];
    const view = (name && section.item) || section.view;
    const done = (/** @type {string} */ notice) => draw(false).then(() => notify(notice));

    const open = async () =>
      view({ name: decodeURIComponent(name), query: new URLSearchParams(search), signal, done });
    const content = await open().catch((error) => [
      heading(section.title),
      problem(reason(error)),
      h("p", {}, h("button", { click: () => draw(true) }, "Try again")),
    ]);
    if (signal.aborted) return;

    const focused = isNew ? undefined : label(document.activeElement);
    fill(main, ...content).ariaBusy = null;
    for (const link of nav.querySelectorAll("a"))
      link.ariaCurrent = link.hash === `#/${section.path}` ? "page" : null;
    const title = main.querySelector("h1");
    document.title = `${visible(title?.textContent ?? "")} · Weirgate`;
    if (isNew) scrollTo(0, 0);
    // After a change, the keyboard stays on the button that made it.
    const same = [...main.querySelectorAll("button")].find((button) => label(button) === focused);
    (same ?? title)?.focus({ preventScroll: true });
  }

  addEventListener("hashchange", () => draw(true), { signal: session });
  draw(true);
}

/**
 * The links stay if they are the same, so that a click on one is not lost.
 * @param {HTMLElement} nav
 * @param {Section[]} sections
 */
function list(nav, sections) {
  const listed = sections.filter(({ unlisted }) => !unlisted);
  const links = listed.map(({ path, title }) => h("a", { href: `#/${path}` }, title));
  const words = (/** @type {HTMLAnchorElement[]} */ all) => all.map(({ hash, text }) => hash + text).join();
  if (words(links) !== words([...nav.querySelectorAll("a")])) fill(nav, ...links);
}

/** @param {Element | null} element */
function label(element) {
  return element?.ariaLabel ?? element?.textContent;
}
