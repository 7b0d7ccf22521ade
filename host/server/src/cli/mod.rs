//! The commands that are clients of a gateway, and the plugin author's tools.

mod author;
mod client;
mod log;
pub mod plugin;
mod plugin_views;
pub mod request;
mod table;
