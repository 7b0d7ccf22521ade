//! `?heartbeat=on`: a long copy or manifest upload is answered with 202 early, and its body reports the outcome.
//!
//! Without it no reply goes out early, since a Swift client would take the status for the outcome.

use http::StatusCode;
use http::header::{ETAG, LAST_MODIFIED};
use serde_json::{Map, json};
use weirgate_api::reply::ReplyExt;
use weirgate_api::xml::Xml;
use weirgate_api::{Reply, Result};

use crate::Authorized;
use crate::reply::{self, Format};

pub async fn if_asked(call: &Authorized<'_>, work: impl Future<Output = Result<Reply>>) -> Result<Reply> {
    let is_on = |value: &str| ["on", "true", "yes", "1", "t", "y"].contains(&&*value.to_ascii_lowercase());
    if !call.request.parameter("heartbeat").is_some_and(is_on) {
        return work.await;
    }
    let format = Format::wanted(call.request)?;
    let (outcome, was_early) = keeping_alive(call, StatusCode::ACCEPTED, format, work).await;
    let (head, message) = match outcome {
        Ok(reply) if reply.status().is_success() || was_early => (reply, String::new()),
        Err(error) if was_early => {
            (Reply::default().with_status(reply::status_of(&error, call.caller)), error.message)
        }
        quick_refusal => return quick_refusal,
    };
    let mut report = render(format, &head, &message);
    report.headers_mut().extend(head.headers().clone());
    // After an early reply, this status is only for the bill and the access log.
    Ok(report.with_status(if head.status().is_success() { StatusCode::ACCEPTED } else { head.status() }))
}

/// Runs `work`, and answers with `status` meanwhile if it takes long. Also tells whether it did.
pub async fn keeping_alive<T>(
    call: &Authorized<'_>,
    status: StatusCode,
    format: Format,
    work: impl Future<Output = T>,
) -> (T, bool) {
    let mut was_early = false;
    let head = async {
        was_early = true;
        let start = reply::start(format).with_status(status);
        Some(reply::finish(Ok(start), call.caller, &call.request.id))
    };
    let outcome = call.keeping_alive(head, work).await;
    (outcome, was_early)
}

fn render(format: Format, outcome: &Reply, message: &str) -> Reply {
    let header = |name| outcome.headers().get(name).and_then(|value| value.to_str().ok());
    let status = outcome.status().to_string();
    let message = message.replace(char::is_control, "\u{fffd}");
    let fields = [
        ("Etag", "etag", header(ETAG)),
        ("Last Modified", "last_modified", header(LAST_MODIFIED)),
        ("Response Body", "response_body", Some(&*message)),
        ("Response Status", "response_status", Some(&*status)),
    ];
    let fields = fields.into_iter().filter_map(|(name, element, value)| Some((name, element, value?)));
    match format {
        Format::Plain => {
            let lines: Vec<_> = fields.map(|(name, _, value)| format!("{name}: {value}\n")).collect();
            reply::text(lines.concat() + "Errors:\n")
        }
        Format::Json => {
            let mut report = Map::from_iter(fields.map(|(name, _, value)| (name.to_owned(), json!(value))));
            report.insert("Errors".into(), json!([]));
            reply::json(&report.into())
        }
        Format::Xml => {
            let mut xml = Xml::without_namespace("upload");
            fields.for_each(|(_, element, value)| _ = xml.text(element, value));
            xml.group("errors", |_| {});
            reply::xml(xml)
        }
    }
}
