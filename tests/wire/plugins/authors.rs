//! The author's loop, with each language's real tools. They come from the network and take
//! minutes, so `.ci/plugins` runs these.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::time::{Duration, Instant, SystemTime};

use serde_json::json;

use super::commands::weirgate;
use super::support::{Probe, ask, log, succeeds};
use crate::harness::Server;

/// Cargo's target folder for every Rust project. `.ci/package` builds its plugin there too.
const SHARED_TARGET: &str = concat!(env!("CARGO_TARGET_TMPDIR"), "/plugin-projects");

/// Runs `weirgate plugin build` in `folder`, and gives the path that it printed last.
fn run_build(mut command: Command, folder: &Path) -> PathBuf {
    command.current_dir(folder).env("CARGO_TARGET_DIR", SHARED_TARGET);
    succeeds(&mut command).lines().last().unwrap().into()
}

/// Builds as a new author does: the command fetches the language's tools into the project.
fn build(server: &Server, folder: &Path) -> PathBuf {
    run_build(weirgate(server, "plugin build"), folder)
}

/// Builds with the tools that `.ci/plugins` has installed, if it has.
pub fn build_with_installed_tools(server: &Server, folder: &Path) -> PathBuf {
    let mut command = weirgate(server, "plugin build");
    if let Ok(tools) = std::env::var("WEIRGATE_TEST_PLUGIN_TOOLS") {
        command.env("PATH", format!("{}:{tools}", std::env::var("PATH").unwrap()));
    }
    run_build(command, folder)
}

/// Makes the project `hello` as the tutorial says, and runs its unit test with the command `test`.
fn new_project(server: &Server, language: &str, test: &str) -> PathBuf {
    succeeds(&mut weirgate(server, &format!("plugin new hello --lang {language}")));
    let folder = server.folder.path().join("hello");
    let test = test.split(' ').collect::<Vec<_>>();
    let mut command = Command::new(test[0]);
    command.args(&test[1..]).current_dir(&folder).env("CARGO_TARGET_DIR", SHARED_TARGET);
    let tested = command.output().unwrap();
    let report = String::from_utf8([tested.stdout, tested.stderr].concat()).unwrap();
    assert!(tested.status.success() && report.replace(' ', "_").contains("greets_by_name"), "{report}");
    folder
}

/// Follows the tutorial from a new project to its first answer.
fn install_and_greet(server: &Server, folder: &Path) {
    succeeds(weirgate(server, "plugin install").arg(build(server, folder)));
    assert_eq!(server.root().get("/?hello&name=Zo%C3%AB").ok().json()["message"], "Hello, Zoë!");
    assert_eq!(log(server, "hello"), ["greeting Zoë"]);
}

fn edit(file: &Path, old: &str, new: &str) {
    let text = fs::read_to_string(file).unwrap();
    assert!(text.contains(old), "{old} in {text}");
    fs::write(file, text.replace(old, new)).unwrap();
}

struct Dev(Child, PathBuf);

impl Dev {
    #[track_caller]
    fn wait_for_output(&self, text: &str, times: usize) {
        let deadline = Instant::now() + Duration::from_secs(600);
        while fs::read_to_string(&self.1).unwrap().matches(text).count() < times {
            assert!(Instant::now() < deadline, "no {text:?} in {}", fs::read_to_string(&self.1).unwrap());
            std::thread::sleep(Duration::from_millis(50));
        }
    }
}

impl Drop for Dev {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}

#[test]
#[ignore = "builds a project; .ci/plugins runs it"]
fn a_rust_plugin_goes_from_nothing_to_swapped_on_every_save() {
    let server = Server::start();
    let folder = new_project(&server, "rust", "cargo test");
    install_and_greet(&server, &folder);
    let source = folder.join("src/lib.rs");
    let output = server.folder.path().join("dev-output");
    let file = File::create(&output).unwrap();
    edit(&folder.join("plugin.json"), "[]", r#"["usage:read"]"#);
    let mut command = weirgate(&server, "plugin dev --allow usage:read");
    command.current_dir(&folder).env("CARGO_TARGET_DIR", SHARED_TARGET);
    let dev = Dev(command.stdout(file.try_clone().unwrap()).stderr(file).spawn().unwrap(), output);
    dev.wait_for_output("Watching", 1);

    edit(&source, "let name", "let name name");
    dev.wait_for_output("The running version stays", 1);
    assert!(ask(&server, "/?hello&name=World").contains("Hello, World!"));
    dev.wait_for_output("greeting World", 1);

    let tutorial = include_str!("../../../docs/plugins.md")
        .split("```rust\n")
        .nth(1)
        .unwrap()
        .split("```")
        .next()
        .unwrap();
    let text = fs::read_to_string(&source).unwrap();
    fs::write(&source, text[..text.find("fn greet").unwrap()].to_owned() + tutorial).unwrap();
    dev.wait_for_output("is running", 2);
    server.root().get("/?hello").fails(403, "AccessDenied");

    edit(&folder.join("plugin.json"), r#""usage:read""#, r#""usage:read", "users:read""#);
    dev.wait_for_output("add --allow users:read", 1);
    drop(dev);
    let install =
        || succeeds(weirgate(&server, "plugin install --allow users:read").arg(build(&server, &folder)));
    install();
    assert_eq!(ask(&server, "/?hello"), r#"{"active_users":1}"#);

    let standard_library = r#"fn greet() -> Result<Reply> {
        let began = std::time::Instant::now();
        let now = std::time::SystemTime::now().duration_since(std::time::UNIX_EPOCH).unwrap();
        let mut random = [0; 8];
        getrandom::fill(&mut random).unwrap();
        let hash = std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), 1);
        eprintln!("to standard error");
        print!("to standard output");
        Reply::json(&json!({ "now": now.as_secs(), "took": began.elapsed().as_secs(), "random": random, "hash": hash }))
    }"#;
    fs::write(&source, text[..text.find("fn greet").unwrap()].to_owned() + standard_library).unwrap();
    edit(&folder.join("Cargo.toml"), "[dependencies]", "[dependencies]\ngetrandom = \"0.3\"");
    install();
    let [first, second] = [(); 2].map(|()| server.root().get("/?hello").ok().json());
    assert!(first["random"] != second["random"] && first["hash"] != second["hash"], "{first} {second}");
    let now = SystemTime::now().duration_since(SystemTime::UNIX_EPOCH).unwrap().as_secs();
    assert!(first["now"].as_u64().unwrap().abs_diff(now) < 3600, "{first}");
    let lines = log(&server, "hello");
    assert_eq!(lines[lines.len() - 2..], ["to standard error", "to standard output"]);
}

#[test]
#[ignore = "needs Python; .ci/plugins runs it"]
fn a_python_plugin_runs_with_no_files_environment_or_sockets() {
    let server = Server::start();
    let folder = new_project(&server, "python", "python3 -m unittest -v");
    // A Python component is slow to compile, so this one serves the template's handler too.
    fs::rename(folder.join("app.py"), folder.join("template.py")).unwrap();
    let prying = r#"
import asyncio, os, random, secrets, socket, time
import template
from wit_world import exports

def refused(attempt):
    try:
        attempt()
    except OSError:
        return True
    return False

class Handler(exports.Handler):
    async def handle(self, request, reply):
        await asyncio.sleep(0)
        if request.parameter("name") is not None:
            return template.Handler().handle(request, reply)
        if request.parameter("random") is not None:
            return reply.write(str(random.random()).encode())
        if request.parameter("sleep") is not None:
            print("going to sleep", flush=True)
            time.sleep(600)
        if request.parameter("raise") is not None:
            raise ValueError("a Python mistake")
        port = int(request.parameter("port"))
        seen = [refused(lambda: os.listdir("/")), refused(lambda: socket.socket().connect(("127.0.0.1", port)))]
        reply.write(f"{seen} {os.environ.get('WEIRGATE_ROOT_SECRET_KEY')} {secrets.token_hex(8)}".encode())
"#;
    fs::write(folder.join("app.py"), prying).unwrap();
    install_and_greet(&server, &folder);

    let upstream = super::upstream::Upstream::start();
    let [first, second] = [(); 2].map(|()| ask(&server, &format!("/?hello&port={}", upstream.port())));
    assert!(first.starts_with("[True, True] None ") && first != second, "{first} {second}");
    assert!(!upstream.has_caller());
    assert_ne!(ask(&server, "/?hello&random"), ask(&server, "/?hello&random"));

    server.root().get("/?hello&raise").fails(500, "InternalError");
    succeeds(&mut weirgate(&server, "plugin limits hello time=1s"));
    assert!(server.root().get("/?hello&sleep").fails(500, "InternalError").contains("time limit"));
    let log = log(&server, "hello").join("\n");
    assert!(log.contains("a Python mistake") && log.contains("going to sleep"), "{log}");

    // An interpreter cannot start in so little memory, so the Python version must not come back.
    Probe::named("hello").routes(json!([{ "subresource": "hello", "methods": ["GET"] }])).install(&server);
    succeeds(&mut weirgate(&server, "plugin limits hello memory=1MiB"));
    let refusal = super::support::fails(&mut weirgate(&server, "plugin rollback hello --yes"));
    assert!(refusal.contains("cannot start"), "{refusal}");
}

#[test]
#[ignore = "needs Node; .ci/plugins runs it"]
fn a_javascript_plugin_runs_and_its_mistakes_reach_its_log() {
    let server = Server::start();
    let folder = new_project(&server, "js", "npm test");
    install_and_greet(&server, &folder);
    edit(
        &folder.join("greeting.js"),
        "return {",
        "console.log('about to', { fail: true }); throw new TypeError('a JavaScript mistake'); return {",
    );
    succeeds(weirgate(&server, "plugin install").arg(build(&server, &folder)));

    server.root().get("/?hello").fails(500, "InternalError");
    let log = log(&server, "hello").join("\n");
    assert!(log.contains("about to { fail: true }") && log.contains("a JavaScript mistake"), "{log}");
}

#[test]
#[ignore = "needs Node; .ci/plugins runs it"]
fn an_async_javascript_handler_runs_to_its_end_or_commits_nothing() {
    let server = Server::start();
    succeeds(&mut weirgate(&server, "plugin new hello --lang js"));
    let folder = server.folder.path().join("hello");
    let app = r#"
import { createHash } from "node:crypto";
import * as kv from "weirgate:plugin/kv@1.0.0";

const store = async (key) => kv.set(key, new Uint8Array(1));
const STEPS = {
  keys: () => kv.listKeys("", undefined, 10).keys,
  random: () => [Math.random(), crypto.randomUUID(), [...crypto.getRandomValues(new Uint32Array(4))]],
  hash: () => createHash("sha256").update("").digest("hex").slice(0, 8),
  async work(end) {
    await store("first");
    await Promise.all([store("second"), Promise.reject(new Error("caught")).catch(() => {})]);
    if (end === "throw") throw new Error("a late mistake");
    if (end === "refuse") throw Object.assign(new Error(), { payload: { name: "no-such-plan", message: "None." } });
    if (end === "stray") store("third").then(() => Promise.reject(new Error("a stray mistake")));
    if (end === "hang") await new Promise(() => {});
    return "done";
  },
};

export const handler = {
  async handle(request, reply) {
    const answer = await STEPS[request.parameter("do")](request.parameter("end"));
    reply.write(new TextEncoder().encode(JSON.stringify(answer)));
  },
};
"#;
    fs::write(folder.join("app.js"), app).unwrap();
    succeeds(weirgate(&server, "plugin install").arg(build_with_installed_tools(&server, &folder)));

    for end in ["throw", "stray", "hang"] {
        server.root().get(&format!("/?hello&do=work&end={end}")).fails(500, "InternalError");
    }
    server.root().get("/?hello&do=work&end=refuse").fails(404, "NoSuchPlan");
    assert_eq!(ask(&server, "/?hello&do=keys"), "[]");
    assert!(log(&server, "hello").join("\n").contains("a late mistake"));
    assert_eq!(ask(&server, "/?hello&do=work"), r#""done""#);
    assert_eq!(ask(&server, "/?hello&do=keys"), r#"["first","second"]"#);

    let [first, second] = [(); 2].map(|()| server.root().get("/?hello&do=random").ok().json());
    assert!((0..3).all(|kind| first[kind] != second[kind]), "{first} {second}");
    assert!((0.0..1.0).contains(&first[0].as_f64().unwrap()) && first[1].as_str().unwrap().len() == 36);
    assert_eq!(ask(&server, "/?hello&do=hash"), r#""e3b0c442""#);
}
