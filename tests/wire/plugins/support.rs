//! Variants of the probe, and short ways to manage plugins and make users.

use std::process::Command;

use serde_json::{Value, json};
use weirgate_builtins::for_tests::PROBE;

use crate::harness::{Client, Request, Server};

pub const PLUGINS: &str = "/_weirgate/plugins";

#[derive(Clone)]
pub struct Probe {
    pub manifest: Value,
    edition: char,
}

impl Probe {
    /// It serves `/?NAME` to system users, and asks for nothing.
    pub fn named(name: &str) -> Self {
        let routes = json!([{ "subresource": name, "methods": ["GET", "POST"] }]);
        let manifest =
            json!({ "manifest": 1, "name": name, "version": "A", "routes": routes, "capabilities": [] });
        Self { manifest, edition: 'A' }
    }

    pub fn asking(mut self, capabilities: &[&str]) -> Self {
        self.manifest["capabilities"] = json!(capabilities);
        self
    }

    pub fn open_to(mut self, access: &str) -> Self {
        self.manifest["routes"][0]["access"] = json!(access);
        self
    }

    pub fn routes(mut self, routes: Value) -> Self {
        self.manifest["routes"] = routes;
        self
    }

    pub fn with(mut self, field: &str, value: Value) -> Self {
        self.manifest[field] = value;
        self
    }

    /// Installs it with these `triggers`, and with `steps` as the setting of the trigger `name`.
    #[track_caller]
    pub fn start(&self, server: &Server, triggers: Value, name: &str, steps: &str) {
        let grant = format!("{}allow=trigger:{name}&confirm", self.grant());
        self.clone().with("triggers", triggers).upload(server, &grant).ok();
        patch(server, self.manifest["name"].as_str().unwrap(), "config", json!({ name: steps })).ok();
    }

    /// Other code, which answers `probe-edition-LETTER`.
    pub fn edition(mut self, letter: char) -> Self {
        self.manifest["version"] = json!(letter);
        Self { edition: letter, ..self }
    }

    pub fn file(&self) -> Vec<u8> {
        let code = patched(PROBE, "probe-edition-A", &format!("probe-edition-{}", self.edition));
        weirgate_package::attach_manifest(&code, self.manifest.to_string().as_bytes()).unwrap()
    }

    /// The request that installs it, with nothing granted but what `query` says.
    pub fn upload(&self, server: &Server, query: &str) -> Request {
        server.root().post(&format!("{PLUGINS}?{query}")).body(self.file())
    }

    /// The query that grants all the capabilities that it asks for.
    pub fn grant(&self) -> String {
        let asked = self.manifest["capabilities"].as_array().unwrap().iter();
        asked.map(|capability| format!("allow={}&", capability.as_str().unwrap())).collect()
    }

    #[track_caller]
    pub fn install(&self, server: &Server) -> Value {
        self.upload(server, &(self.grant() + "confirm")).ok().json()
    }
}

/// Replaces text in a component with other text of the same length.
pub fn patched(file: &[u8], old: &str, new: &str) -> Vec<u8> {
    let places: Vec<usize> = (0..file.len())
        .filter(|&at| file[at] == old.as_bytes()[0] && file[at..].starts_with(old.as_bytes()))
        .collect();
    assert!(!places.is_empty(), "the component has no {old}");
    let mut file = file.to_vec();
    places.into_iter().for_each(|at| file[at..at + old.len()].copy_from_slice(new.as_bytes()));
    file
}

/// Sends a request that the management API must refuse, and gives its message.
#[track_caller]
pub fn refused(request: &Request, status: u16) -> String {
    let reply = request.send();
    assert_eq!(reply.status, status, "{reply:?}");
    reply.json()["message"].as_str().unwrap().to_owned()
}

pub fn status(server: &Server, name: &str) -> Value {
    server.root().get(&format!("{PLUGINS}/{name}")).ok().json()
}

/// The request that changes a plugin's `limits` or `config`.
pub fn patch(server: &Server, name: &str, part: &str, changes: Value) -> Request {
    server.root().request("PATCH", &format!("{PLUGINS}/{name}/{part}")).body(changes.to_string())
}

/// The jobs of a plugin that are waiting, to be tried again, and dead.
pub fn queue(server: &Server, name: &str) -> [u64; 3] {
    let counts = server.root().get(&format!("{PLUGINS}/{name}/queue")).ok().json();
    ["waiting", "retrying", "dead"].map(|state| counts[state].as_u64().unwrap())
}

#[track_caller]
pub fn wait_for_queue(server: &Server, name: &str, counts: [u64; 3]) {
    crate::harness::wait_until(&format!("the queue of {name} to be {counts:?}"), || {
        queue(server, name) == counts
    });
}

pub fn narrow(server: &Server, name: &str, scope: Value) -> Request {
    server.root().put(&format!("{PLUGINS}/{name}/scope")).body(scope.to_string())
}

pub fn log(server: &Server, name: &str) -> Vec<String> {
    let lines = server.root().get(&format!("{PLUGINS}/{name}/log")).ok().json();
    lines.as_array().unwrap().iter().map(|line| line["message"].as_str().unwrap().to_owned()).collect()
}

/// What a GET as the root user answers.
#[track_caller]
pub fn ask(server: &Server, target: &str) -> String {
    server.root().get(target).ok().text().to_owned()
}

/// The lines of the audit log's newest entry.
pub fn last_audited(server: &Server) -> Vec<String> {
    let page = server.root().get("/_weirgate/audit?newest-first&limit=1").ok().json();
    serde_json::from_value(page["entries"][0]["changes"].clone()).unwrap()
}

pub fn root_id(server: &Server) -> String {
    server.root().get("/_weirgate/users/root@localhost").ok().json()["id"].as_str().unwrap().to_owned()
}

pub struct Customer {
    pub id: String,
    pub client: Client,
}

pub fn customer(server: &Server, email: &str) -> Customer {
    let user = server.root().put(&format!("/?ostor-users&emailAddress={email}")).ok().json();
    let text = |pointer: &str| user.pointer(pointer).unwrap().as_str().unwrap();
    let client = server
        .anonymous()
        .with_keys(text("/AWSAccessKeys/0/AWSAccessKeyId"), text("/AWSAccessKeys/0/AWSSecretAccessKey"));
    Customer { id: text("/UserId").to_owned(), client }
}

/// Runs a command that must succeed, and gives its standard output.
#[track_caller]
pub fn succeeds(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let [stdout, stderr] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert!(output.status.success(), "{command:?}\n{stdout}\n{stderr}");
    stdout
}

/// Runs a command that must fail, and gives its standard error.
#[track_caller]
pub fn fails(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(!output.status.success(), "{command:?} succeeded");
    String::from_utf8(output.stderr).unwrap()
}
