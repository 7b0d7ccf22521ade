//! Tests handlers with plain `cargo test`, against a gateway in memory.
//!
//! Each test thread has a gateway of its own. Outside a request, the SDK's functions reach it
//! freely: use them to arrange users and to look at what a handler did. Inside one, they need the
//! manifest's capabilities, and a request that fails leaves nothing behind. The callers' rights and
//! the plugin's limits are not simulated.
//!
//! ```
//! use weirgate_sdk::testing::Gateway;
//! use weirgate_sdk::{Reply, Result, Route, Router, kv, users};
//!
//! fn sign_up() -> Result<Reply> {
//!     kv::set("last-visitor", b"app")?;
//!     users::create_user(None, Some("app@example.com"))?;
//!     Ok(Reply::ok())
//! }
//!
//! let routes = || Router::new().on(Route::put(), sign_up);
//!
//! let without_grant = Gateway::new(routes(), "{}");
//! assert_eq!(without_grant.call("PUT", "/?sign-up", "").status, 403);
//! assert_eq!(kv::get("last-visitor"), Ok(None));
//!
//! let gateway = Gateway::new(routes(), r#"{"capabilities": ["users:write"]}"#);
//! assert_eq!(gateway.call("PUT", "/?sign-up", "").status, 200);
//! assert!(users::find_by_email("App@example.com").is_ok());
//! ```

pub(crate) mod host;
mod world;

use std::rc::Rc;

use crate::{Caller, Error, Field, Router, Subject, buckets, outbound, usage};
use world::{World, with};

/// Sends requests to a plugin's router.
pub struct Gateway {
    router: Router,
    capabilities: Vec<String>,
    on_buckets: bool,
    /// Who sends the requests. At first, a system user.
    pub caller: Caller,
    /// Headers to send with each request.
    pub headers: Vec<Field>,
}

/// What a plugin answered.
#[derive(Clone, Debug, Default)]
pub struct Response {
    /// The HTTP status.
    pub status: u16,
    /// The headers that the plugin set.
    pub headers: Vec<Field>,
    /// The body; empty if there is an `error`.
    pub body: Vec<u8>,
    /// The error that the plugin left for the gateway to report.
    pub error: Option<Error>,
}

impl Response {
    /// The body as text.
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    /// The body as JSON. Panics, showing the response, if it is not.
    #[track_caller]
    pub fn json(&self) -> serde_json::Value {
        match serde_json::from_slice(&self.body) {
            Ok(value) => value,
            Err(cause) => panic!("not JSON ({cause}): {} {:?} {}", self.status, self.error, self.text()),
        }
    }
}

impl Gateway {
    /// Empties this thread's gateway, and grants what `manifest`, the text of `plugin.json`, asks for.
    #[track_caller]
    pub fn new(router: Router, manifest: &str) -> Self {
        let manifest: serde_json::Value =
            serde_json::from_str(crate::text::decode(manifest.as_bytes()).unwrap_or(manifest))
                .expect("plugin.json is not JSON");
        let items = |name: &str| manifest[name].as_array().cloned().unwrap_or_default();
        let defaults =
            manifest["settings"].as_object().into_iter().flatten().filter_map(|(name, setting)| {
                let default = setting.get("default")?;
                Some((name.clone(), default.as_str().map_or_else(|| default.to_string(), str::to_owned)))
            });
        with(|world| *world = World { config: defaults.collect(), ..World::default() });
        Self {
            router,
            capabilities: items("capabilities")
                .iter()
                .filter_map(|item| item.as_str().map(str::to_owned))
                .collect(),
            on_buckets: items("routes")
                .iter()
                .any(|route| route["bucket"] == true || route["object"] == true),
            caller: Caller { user_id: Some("root".to_owned()), system: true, ..Caller::default() },
            headers: Vec::new(),
        }
    }

    /// Makes `code` right, once, for the MFA tokens with this serial.
    pub fn issue_mfa_code(&self, serial: &str, code: &str) {
        with(|world| world.data.mfa_codes.insert((serial.into(), code.into())));
    }

    /// Sends a GET for a path with its query.
    pub fn get(&self, target: &str) -> Response {
        self.call("GET", target, "")
    }

    /// Sends any request.
    pub fn call(&self, method: &str, target: &str, body: impl Into<Vec<u8>>) -> Response {
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        let place = percent_encoding::percent_decode_str(path.trim_start_matches('/')).decode_utf8_lossy();
        let (bucket, key) = place.split_once('/').unwrap_or((&place, ""));
        let named = |name: &str| (self.on_buckets && !name.is_empty()).then(|| name.to_owned());
        let request = host::call::Request {
            method: method.to_owned(),
            path: path.to_owned(),
            query: query.to_owned(),
            bucket: named(bucket),
            key: named(key),
            headers: self.headers.clone(),
            body: body.into(),
            caller: self.caller.clone(),
        };
        let reply = host::call::Reply::default();
        let serve = || match self.router.serve(request, &reply) {
            Ok(()) => reply.0.take(),
            Err(error) => Response { status: error.status(), error: Some(error), ..Response::default() },
        };
        self.transact(serve, |response| response.status < 400)
    }

    /// Runs a trigger's function as the gateway would: with the manifest's capabilities, and leaving nothing
    /// behind if it fails.
    pub fn trigger<T>(&self, run: impl FnOnce() -> crate::Result<T>) -> crate::Result<T> {
        self.transact(run, Result::is_ok)
    }

    fn transact<T>(&self, run: impl FnOnce() -> T, commits: impl FnOnce(&T) -> bool) -> T {
        let before = with(|world| {
            world.grant = Some(self.capabilities.clone());
            world.data.clone()
        });
        let outcome = run();
        with(|world| {
            world.grant = None;
            if !commits(&outcome) {
                world.data = before;
            }
        });
        outcome
    }

    /// Gives a setting a value, in the form in which the plugin gets it: a size in bytes, for example.
    pub fn configure(&self, name: &str, value: &str) {
        with(|world| world.config.insert(name.to_owned(), value.to_owned()));
    }

    /// Sets the clock, in milliseconds since 1970. It starts at 0, and stands still.
    pub fn set_clock(&self, now: u64) {
        with(|world| world.now = now);
    }

    /// Adds a bucket.
    pub fn add_bucket(&self, name: &str, owner: &str) {
        with(|world| {
            let id = world.data.buckets.len() as u64 + 1;
            let bucket =
                buckets::Bucket { name: name.to_owned(), id, owner: owner.to_owned(), created: world.now };
            world.data.buckets.insert(name.to_owned(), bucket);
        });
    }

    /// Adds an empty object to a bucket.
    pub fn add_object(&self, bucket: &str, key: &str) {
        self.put_object(bucket, key, "");
    }

    /// Adds an object with this data to a bucket.
    pub fn put_object(&self, bucket: &str, key: &str, data: impl Into<Vec<u8>>) {
        let object = host::objects::Object::new(key, &[], &[], data.into());
        with(|world| world.data.objects.insert((bucket.to_owned(), key.to_owned()), object));
    }

    /// Adds a daily sample of one of `owner`'s buckets. Add them oldest first.
    pub fn add_sample(&self, owner: &str, sample: usage::Sample) {
        world::with(|world| world.data.samples.push((owner.to_owned(), sample)));
    }

    /// Sets what a user or a bucket stores.
    pub fn set_stored(&self, subject: &Subject, stored: usage::Stored) {
        with(|world| world.data.stored.insert(format!("{subject:?}"), stored));
    }

    /// Adds a closed usage report.
    pub fn add_report(&self, report: usage::Report, rows: Vec<usage::Traffic>) {
        with(|world| world.data.reports.push((report, rows)));
    }

    /// Adds a row to every hourly ledger.
    pub fn add_traffic(&self, row: usage::Traffic) {
        with(|world| world.data.traffic.push(row));
    }

    /// Answers the plugin's outbound requests, given their method, URL and body.
    pub fn on_outbound(
        &self,
        answer: impl Fn(&str, &str, &[u8]) -> crate::Result<outbound::Response> + 'static,
    ) {
        with(|world| world.outbound = Some(Rc::new(answer)));
    }

    /// The lines that the plugin has logged.
    pub fn log(&self) -> Vec<String> {
        with(|world| world.log.clone())
    }
}
