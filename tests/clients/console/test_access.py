"""The console works by keyboard, in light and dark, and at phone width."""

import pytest
from playwright.sync_api import expect

from harness.customers import unique

# WCAG's ratio for each text against the colours behind it. Gives the texts below 4.5.
FAINT_TEXTS = """() => {
    const canvas = new OffscreenCanvas(1, 1).getContext("2d", {willReadFrequently: true});
    const luminance = colours => {
        for (const colour of colours) { canvas.fillStyle = colour; canvas.fillRect(0, 0, 1, 1); }
        const [r, g, b] = [...canvas.getImageData(0, 0, 1, 1).data].map(byte => byte / 255)
            .map(part => part <= 0.04045 ? part / 12.92 : ((part + 0.055) / 1.055) ** 2.4);
        return 0.2126 * r + 0.7152 * g + 0.0722 * b + 0.05;
    };
    const behind = node =>
        node ? [...behind(node.parentElement), getComputedStyle(node).backgroundColor] : [];
    return [...document.querySelectorAll("#app *")]
        .filter(node => [...node.childNodes].some(child => child.nodeType === Node.TEXT_NODE))
        .filter(node => {
            const text = luminance([getComputedStyle(node).color]);
            const ground = luminance(behind(node));
            return Math.max(text / ground, ground / text) < 4.5;
        })
        .map(node => node.textContent);
}"""


def test_a_user_is_made_and_given_a_quota_by_keyboard_alone(console, server, weirgate):
    keyboard, id = console.page.keyboard, unique("keys")

    def tab_to(role, name):
        target = console.page.get_by_role(role, name=name, exact=True)
        expect(target).to_be_visible()
        for _ in range(40):
            if target.evaluate("node => node === document.activeElement"):
                return target
            keyboard.press("Tab")
        pytest.fail(f"Tab does not reach {name}")

    console.open(server)
    expect(console.page.get_by_label("Access key")).to_be_focused()
    keyboard.type(server.root.keys.access)
    keyboard.press("Tab")
    keyboard.type(f"{server.root.keys.secret}\n")
    expect(console.title).to_be_focused()
    tab_to("link", "Users").press("Enter")
    expect(console.page.get_by_role("heading", name="Users")).to_be_focused()
    new_user = tab_to("button", "New user")
    keyboard.press("Enter")
    keyboard.press("Escape")
    expect(new_user).to_be_focused()
    keyboard.press("Space")
    tab_to("textbox", "Id")
    keyboard.type(f"{id}\n")
    tab_to("button", "Done").press("Enter")

    expect(console.title).to_have_text(id)
    storage = tab_to("slider", "Storage")
    keyboard.press("End")
    keyboard.press("ArrowLeft")
    expect(storage).to_have_attribute("aria-valuenow", "28")
    edit = tab_to("button", "Edit quota")
    keyboard.press("Enter")
    keyboard.type("1.5GB\n")
    expect(console.card("Quota")).to_contain_text("of 1.5 GB")
    expect(edit).to_be_focused()
    assert weirgate.json("user show", id)["quota"]["max_bytes"] == 1_500_000_000


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_every_page_fits_a_phone_and_can_be_read(console, server, weirgate, scheme):
    page, name = console.page, unique("W" * 80)
    customer = weirgate.create_customer("--name", name)
    bucket = customer.create_bucket()
    customer.upload(bucket, "key", 900)
    weirgate("quota set", customer.id, "1kB")
    page.set_viewport_size({"width": 360, "height": 740})
    page.emulate_media(color_scheme=scheme)
    console.sign_in(server)
    background = page.evaluate("getComputedStyle(document.body).backgroundColor")
    assert (int(background[4:].split(",")[0]) < 128) == (scheme == "dark")
    for path, title in [
        ("overview", "Overview"),
        (f"users?search={customer.id}", "Users"),
        (f"users/{customer.id}", name),
        (f"buckets?owner={customer.id}", "Buckets"),
        (f"buckets/{bucket}", bucket),
        ("plugins", "Plugins"),
        ("plugins/ceph-user", "ceph-user"),
        ("settings", "Settings"),
        ("audit", "Audit log"),
    ]:
        console.visit(path, title)
        expect(page.locator(".problem:visible")).to_have_count(0)
        assert page.evaluate("document.documentElement.scrollWidth") <= 360, path
        assert page.evaluate(FAINT_TEXTS) == [], path
