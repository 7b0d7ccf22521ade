"""What customers write stays text, and other pages get nowhere."""

from urllib.parse import quote

from playwright.sync_api import expect

from harness.caller import Keys
from harness.console import Console
from harness.customers import unique
from harness.waiting import eventually

MARKUP = "=1+1 <img src=x onerror=alert(1)></td><script>alert(2)</script>"


def test_hostile_names_and_keys_stay_text(console, server, root, weirgate):
    id = unique("<i>#?/&%41'\"")
    customer = weirgate.create_customer("--name", f"{MARKUP}\u202e", id=id)
    bucket, key = customer.create_bucket(), quote(f"{MARKUP}\x1b[2J", safe="")
    customer.upload(bucket, key, 1)
    root.send("DELETE", f"/admin/bucket?object={key}&bucket={bucket}").expect(200)
    name, injected = MARKUP + r"\u{202e}", console.page.locator("main :is(img, script, i)")

    console.sign_in(server).follow("Users")
    console.page.get_by_role("searchbox").fill(id)
    expect(console.rows).to_have_count(1)
    expect(injected).to_have_count(0)
    console.follow(name)
    expect(console.page.get_by_text(id, exact=True)).to_be_visible()
    expect(injected).to_have_count(0)
    console.page.get_by_role("link", name="1 bucket").click()
    expect(console.rows).to_contain_text([id])
    console.follow("Audit log")
    expect(console.page.get_by_role("listitem").first).to_contain_text(MARKUP + r"\u{1b}[2J")
    expect(injected).to_have_count(0)
    console.visit(f"users/{quote('<img src=x>')}", "Users")
    expect(console.page.get_by_role("alert")).to_contain_text("<img src=x>")


def test_the_policy_stops_markup_inline_code_and_other_origins(page, server):
    Console(page).sign_in(server)
    page.evaluate(
        """elsewhere => {
            window.blocked = new Set();
            const note = event => blocked.add(event.effectiveDirective);
            addEventListener("securitypolicyviolation", note);
            try { document.body.innerHTML = "<b>markup</b>"; } catch {}
            const style = document.createElement("style");
            style.textContent = "body { display: none }";
            document.head.append(style);
            new Image().src = elsewhere;
            fetch(elsewhere).catch(() => {});
        }""",
        server.endpoint,
    )
    wanted = ["connect-src", "img-src", "require-trusted-types-for", "style-src-elem"]

    def all_were_reported():
        assert page.evaluate("[...blocked].sort()") == wanted

    eventually(all_were_reported)
    expect(page.get_by_role("heading", name="Overview")).to_be_visible()


def test_a_customers_page_on_the_same_host_cannot_use_the_operators_session(
    page, server, weirgate, customer, bucket
):
    console, intruder = Console(page).sign_in(server), unique("intruder")
    public = {"Content-Type": "text/html", "x-amz-acl": "public-read"}
    html = f'<iframe src="{console.url}"></iframe>'.encode()
    customer.send("PUT", f"/{bucket}/page", html, public).expect(200)
    page.goto(f"{server.endpoint}/{bucket}/page")
    assert page.frames[1].url.startswith("chrome-error:")
    assert page.evaluate("[document.cookie, localStorage.length]") == ["", 0]

    post = """([url, body]) => fetch(url, {method: "POST", mode: "no-cors", body,
        credentials: "include"}).catch(() => {})"""
    page.evaluate(post, [f"{console.url}/api/users", f'{{"id": "{intruder}", "system": true}}'])
    guess = '{"access_key": "a", "secret_key": "b"}'
    for _ in range(8):
        page.evaluate(post, [f"{console.url}/api/session", guess])
    assert intruder in weirgate.fails("user show", intruder)

    console.visit("users", "Users")
    console.press("Sign out")
    expect(console.title).to_have_text("Sign in")
    console.sign_in(server)


def test_failed_sign_ins_are_slowed(console, own_server):
    console.open(own_server)
    alert, statuses = console.page.get_by_role("alert"), []
    while 429 not in statuses and len(statuses) < 30:
        with console.page.expect_response("**/api/session") as reply:
            console.submit(Keys(own_server.root.keys.access, "wrong"))
        statuses.append(reply.value.status)
        expect(alert).to_contain_text("Try again in" if 429 in statuses else "is wrong")
    assert (statuses[:5], statuses[-1]) == ([403] * 5, 429)
