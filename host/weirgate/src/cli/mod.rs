//! The commands that are clients of a gateway, and the plugin author's tools.

pub mod amounts;
mod archive;
mod author;
pub mod backup;
pub mod check;
mod client;
mod confirm;
pub mod hyphens;
mod import;
mod log;
pub mod master_key;
pub mod migrate;
pub mod operate;
pub mod plugin;
mod plugin_views;
mod progress;
pub mod request;
pub mod restore;
pub mod salvage;
pub mod table;
