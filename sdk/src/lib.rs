//! Write Weirgate plugins in Rust.
//!
//! A handler takes what it needs from the request as typed arguments, and returns a [`Reply`].
//!
//! ```
//! use serde::Deserialize;
//! use weirgate_sdk::{Params, Reply, Result, Route, Router, json, users};
//!
//! #[derive(Deserialize)]
//! struct Lookup {
//!     email: String,
//! }
//!
//! fn whois(Params(lookup): Params<Lookup>) -> Result<Reply> {
//!     let user = users::find_by_email(&lookup.email)?;
//!     Reply::json(&json!({ "id": user.id() }))
//! }
//!
//! fn routes() -> Router {
//!     Router::new().on(Route::get(), whois)
//! }
//!
//! weirgate_sdk::plugin!(routes);
//!
//! # fn main() -> Result<()> {
//! // Outside WebAssembly, the same code runs against a gateway in memory.
//! let gateway = weirgate_sdk::testing::Gateway::new(routes(), r#"{"capabilities": ["users:read"]}"#);
//! users::create_user(Some("app"), Some("app@example.com"))?;
//! assert_eq!(gateway.get("/?whois&email=app@example.com").json()["id"], "app");
//! assert_eq!(gateway.get("/?whois&email=bot@example.com").status, 404);
//! # Ok(()) }
//! ```
#![warn(missing_docs)]

mod error;
mod extract;
#[cfg(target_arch = "wasm32")]
#[doc(hidden)]
pub mod guest;
pub mod iam;
mod imports;
pub mod objects;
mod own;
mod paging;
mod params;
mod query;
mod reply;
mod request;
mod router;
#[cfg(not(target_arch = "wasm32"))]
pub mod testing;
pub mod text;
mod triggers;
pub mod usage;

#[doc(hidden)]
#[allow(missing_docs)]
pub mod bindings {
    wit_bindgen::generate!({
        path: "../wit/1.1.0",
        world: "plugin",
        additional_derives: [PartialEq, Eq],
        default_bindings_module: "weirgate_sdk::bindings",
        pub_export_macro: true,
        runtime_path: "wit_bindgen::rt",
    });
}

/// The gateway: the real one in a component, and one in memory under `cargo test`.
#[cfg(target_arch = "wasm32")]
use bindings::weirgate::plugin as host;
#[cfg(not(target_arch = "wasm32"))]
use testing::host;

pub use bindings::weirgate::plugin::types::{Error, Field, QueueStatus, Subject};
/// These two exist only in a real gateway. Outside WebAssembly a call panics, so try a plugin that uses them
/// with `weirgate plugin dev`.
pub use bindings::weirgate::plugin::{accounts, principals};
pub use error::Result;
pub use extract::{Form, FromRequest, Json, Params};
pub use imports::*;
pub use own::{clock, config, kv, log, outbound};
pub use query::Query;
pub use reply::{Body, Reply};
pub use request::{Caller, Request};
pub use router::{Handler, Route, Router};
pub use serde_json::json;
pub use triggers::{Change, Event, Proposal, Upload, exports};

/// Makes this crate a plugin that answers with the [`Router`] which `$routes()` returns.
#[macro_export]
macro_rules! plugin {
    ($routes:path) => {
        const _: fn() -> $crate::Router = $routes;

        #[cfg(target_arch = "wasm32")]
        #[allow(unsafe_code, reason = "the component's entry points are generated")]
        const _: () = {
            use $crate::bindings::exports::weirgate::plugin::handler;

            struct Plugin;

            impl handler::Guest for Plugin {
                fn handle(request: handler::Request, reply: handler::Reply) -> $crate::Result<()> {
                    $crate::guest::serve($routes, request, reply)
                }
            }

            $crate::bindings::export!(Plugin);
        };
    };
}
