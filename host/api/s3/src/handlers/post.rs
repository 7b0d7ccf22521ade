//! The answer to a browser upload. By now its form has been turned into a PUT.

use http::StatusCode;
use http::header::LOCATION;
use percent_encoding::utf8_percent_encode;
use weirgate_api::reply::{self, ReplyExt};
use weirgate_api::xml::Xml;
use weirgate_api::{Payload, Reply, Result};
use weirgate_auth::query::COMPONENT;

use super::{multipart, put};
use crate::Authorized;

pub async fn post_object(call: &Authorized<'_>, payload: &mut Payload) -> Result<Reply> {
    let bucket = call.bucket()?.address.name();
    let key = call.key()?;
    let field = |name: &str| call.request.form.as_ref()?.get(name).map(String::as_str);
    let object = put::store(call, payload, None).await?;

    let redirect = field("success_action_redirect").or(field("redirect"));
    let redirect = redirect.filter(|url| {
        url.parse::<http::Uri>().is_ok_and(|url| matches!(url.scheme_str(), Some("http" | "https")))
    });
    let mut location = multipart::location(call, key);
    let mut reply = match (redirect, field("success_action_status")) {
        (Some(url), _) => {
            let joint = if url.contains('?') { '&' } else { '?' };
            let key = utf8_percent_encode(key, COMPONENT);
            location = format!("{url}{joint}bucket={bucket}&key={key}&etag=%22{}%22", object.etag);
            reply::empty(StatusCode::SEE_OTHER)
        }
        (None, Some("200")) => reply::empty(StatusCode::OK),
        (None, Some("201")) => {
            let mut xml = Xml::without_namespace("PostResponse");
            xml.text("Location", &location).text("Bucket", bucket).text("Key", key).etag(object.etag);
            xml.into_reply().with_status(StatusCode::CREATED)
        }
        (None, _) => reply::empty(StatusCode::NO_CONTENT),
    };
    reply.set(LOCATION, location);
    put::describe(call, reply, &object)
}
