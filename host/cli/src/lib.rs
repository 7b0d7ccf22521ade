//! Every command but `serve`: clients of a running gateway, tools for a stopped one, and the plugin author's tools.

mod amounts;
mod archive;
mod author;
pub mod backup;
pub mod check;
mod client;
mod confirm;
pub mod declared;
pub mod hyphens;
mod import;
mod log;
pub mod master_key;
pub mod migrate;
pub mod operate;
pub mod options;
pub mod plugin;
mod plugin_views;
mod progress;
pub mod request;
pub mod restore;
pub mod salvage;
pub mod signal;
pub mod table;
