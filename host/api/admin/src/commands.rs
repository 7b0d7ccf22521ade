//! What the command line and the console need to run the commands that plugins declare.

use http::header::CONTENT_TYPE;
use http::{HeaderMap, HeaderValue, StatusCode};
use serde_json::Value;
use weirgate_api::Reply;
use weirgate_auth::Caller;
use weirgate_model::bounds::views::ERROR_CHARACTERS;
use weirgate_runtime::PluginName;
use weirgate_runtime::views::{PreparedRequest, Views};

use crate::{ADMIN, Admin};

/// Lists the caller's commands and pages.
pub const CATALOG_PATH: &str = "/_weirgate/commands";

/// A request with this header reaches the plugin that it names, or nothing. Otherwise a manifest could have its
/// user call S3 or another plugin, with rights that its own plugin was never granted.
pub(crate) const PLUGIN_HEADER: &str = "x-weirgate-plugin";

impl Admin {
    pub fn views(&self, caller: &Caller) -> Vec<Views> {
        let mut views = self.plugins.views(caller);
        for command in views.iter_mut().flat_map(|views| &mut views.commands) {
            command.request.move_root(ADMIN, &self.prefix);
        }
        views
    }

    pub(crate) fn catalog(&self, caller: &Caller) -> Reply {
        let mut reply = Reply::new(serde_json::json!(self.views(caller)).to_string().into_bytes().into());
        reply.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("application/json"));
        reply
    }
}

pub fn headers(plugin: &PluginName, request: &PreparedRequest) -> HeaderMap {
    let mut headers = HeaderMap::new();
    let name = HeaderValue::from_str(plugin.as_str()).expect("a plugin's name is ASCII");
    headers.insert(PLUGIN_HEADER, name);
    headers.extend(request.content_type.map(|kind| (CONTENT_TYPE, HeaderValue::from_static(kind))));
    headers
}

/// Why a command failed: the gateway's or the plugin's message, or else the start of what the plugin wrote.
pub fn error_message(status: StatusCode, body: &[u8]) -> String {
    let json: Value = serde_json::from_slice(body).unwrap_or_default();
    let text = String::from_utf8_lossy(body);
    let message = match json["Message"].as_str().or(json["message"].as_str()) {
        Some(message) if !message.is_empty() => message.to_owned(),
        _ if text.trim().is_empty() => status.to_string(),
        _ => format!("{status}: {}", text.trim()),
    };
    message.chars().take(ERROR_CHARACTERS).collect()
}
