//! The forms in which an error is sent: XML, JSON or a web page.

use http::StatusCode;

use crate::reply::ReplyExt;
use crate::xml::Xml;
use crate::{Error, Reply};

impl Error {
    pub fn into_reply(self, style: ErrorStyle, request_id: &str) -> Reply {
        let mut reply = style.render(self.code.status(), self.code.name(), &self.message, request_id);
        reply.headers_mut().extend(*self.headers);
        reply
    }
}

#[derive(Debug, Clone, Copy)]
pub enum ErrorStyle {
    Xml,
    /// As AWS's query protocol has them.
    Action,
    Json,
    /// For a website's visitor.
    Page,
}

impl ErrorStyle {
    /// An error with any code, such as a plugin's. The code and message are also in headers, where
    /// ostor's clients and HEAD requests find them.
    pub fn render(self, status: StatusCode, code: &str, message: &str, request_id: &str) -> Reply {
        // A request's id starts with its gateway's.
        let host_id = request_id.get(..16).unwrap_or_default();
        // The message may quote the request, and XML has no way to hold most control characters.
        let legible = message.replace(
            |c: char| (c.is_control() && c != '\n') || matches!(c, '\u{fffe}' | '\u{ffff}'),
            "\u{fffd}",
        );
        let fields = [("Code", code), ("Message", &legible), ("RequestId", request_id), ("HostId", host_id)];
        let typed = |content_type, text: String| {
            let mut reply = Reply::new(text.into_bytes().into());
            reply.set(http::header::CONTENT_TYPE, content_type);
            reply
        };
        let mut reply = match self {
            Self::Xml => {
                let mut xml = Xml::without_namespace("Error");
                fields.into_iter().for_each(|(name, text)| _ = xml.text(name, text));
                xml.into_reply()
            }
            Self::Action => {
                let mut xml = Xml::without_namespace("ErrorResponse");
                xml.group("Error", |xml| {
                    xml.text("Type", if status.is_server_error() { "Receiver" } else { "Sender" });
                    xml.text("Code", code).text("Message", &legible);
                });
                xml.text("RequestId", request_id);
                xml.into_reply()
            }
            Self::Json => typed("application/json", serde_json::Value::from_iter(fields).to_string()),
            Self::Page => {
                let items = fields
                    .map(|(name, text)| format!("<li>{name}: {}</li>\n", quick_xml::escape::escape(text)))
                    .concat();
                typed(
                    "text/html; charset=utf-8",
                    format!(
                        "<!DOCTYPE html>\n<title>{status}</title>\n<h1>{status}</h1>\n<ul>\n{items}</ul>\n"
                    ),
                )
            }
        };
        let printable = |c: char| if c == ' ' || c.is_ascii_graphic() { c } else { '?' };
        reply.set("x-amz-err-code", code);
        reply.set("x-amz-err-message", message.chars().take(512).map(printable).collect::<String>());
        reply.with_status(status)
    }
}
