//! Loads, grants, contains and swaps plugins.
//!
//! A plugin reaches the gateway only through its imports, where every call is checked against its
//! grant and its caller's rights. This crate knows no admin dialect, and treats a built-in like any
//! other plugin.

mod bounds;
mod call;
mod capability;
mod changes;
mod compiler;
mod concurrency;
mod executor;
mod failure;
mod follow;
mod host;
mod imports;
mod install;
mod invocation;
mod manifest;
mod memory;
mod objects;
mod overlap;
mod package;
mod plugin;
mod plugin_log;
pub mod records;
mod registry;
mod request;
mod review;
mod rights;
mod route;
mod sandbox;
mod settings;
mod spool;
mod status;
mod switch;
mod table;
mod transcript;
mod triggers;
pub mod views;
mod watch;

pub use capability::Capability;
pub use changes::Settings;
pub use compiler::{COMPILE_COMMAND, compile_standard_input};
pub use failure::{Failure, Result};
pub use install::InstallOptions;
pub use manifest::{ErrorFormat, Manifest, Metered, PluginName};
pub use package::{INTERFACE_VERSION, MAX_COMPONENT_BYTES, Package};
pub use plugin_log::LogLine;
pub use registry::{Options, Plugins};
pub use request::{Reply, Request};
pub use review::{HOW_TO_CONFIRM, Review};
pub use rights::principal as administrator;
pub use route::{Access, MANAGEMENT_PATH, Reserved, RouteSpec};
pub use settings::{DeclaredSettings, Setting};
pub use spool::ReplyBody;
pub use status::{HistoryEntry, PluginStatus, Source, Swap};
pub use switch::Operator;
pub use table::{Address, Route};
pub use triggers::{DeadLetter, DeadLetters};
