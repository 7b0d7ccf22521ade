//! Finds what a request to a static website leads to: an object, a redirect, or the error document.

use http::{Method, StatusCode};
use percent_encoding::utf8_percent_encode;
use weirgate_api::request::parse_key;
use weirgate_api::{Code, Result};
use weirgate_auth::query::PATH;
use weirgate_model::website::{Redirect, Website};
use weirgate_model::{Object, Operation};

use crate::Call;
use crate::call::Target;

pub const REDIRECT_HEADER: &str = "x-amz-website-redirect-location";

pub enum Page {
    Redirect(StatusCode, Vec<u8>),
    Object(Target, Box<Object>),
    /// The bucket's error document, in place of this status.
    Error(StatusCode, Box<Object>),
}

/// What the request leads to. It fails unless the public may see that.
pub async fn resolve(call: &Call<'_>) -> Result<Page> {
    if ![Method::GET, Method::HEAD].contains(&call.request.method) {
        return Err(Code::MethodNotAllowed.because("a website takes GET and HEAD only"));
    }
    let path = call.request.key.as_deref().unwrap_or_default();
    let (index, error_key, rules) = match of_bucket(call)? {
        Website::RedirectAll(redirect) => return Ok(redirect_to(call, redirect, path)),
        Website::Pages { index, error, rules } => (index, error, rules),
    };
    let by_rule = |status| {
        rules.iter().find_map(|rule| Some(redirect_to(call, &rule.redirect, &rule.apply(path, status)?)))
    };
    if let Some(page) = by_rule(None) {
        return Ok(page);
    }
    let is_folder = path.is_empty() || path.ends_with('/');
    let error = match find(call, &if is_folder { format!("{path}{index}") } else { path.into() }).await {
        Ok((target, object)) => {
            return Ok(match object.attributes.headers.iter().find(|(name, _)| name == REDIRECT_HEADER) {
                Some((_, location)) => Page::Redirect(StatusCode::MOVED_PERMANENTLY, location.clone()),
                None => Page::Object(target, object),
            });
        }
        Err(error) if error.code.status().is_client_error() => error,
        Err(error) => return Err(error),
    };
    if !is_folder && find(call, &format!("{path}/{index}")).await.is_ok() {
        return Ok(redirect_to(
            call,
            &Redirect { status: Some(302), ..Redirect::default() },
            &format!("{path}/"),
        ));
    }
    let status = error.code.status();
    match (by_rule(Some(status.as_u16())), error_key) {
        (Some(page), _) => Ok(page),
        (None, Some(key)) => {
            find(call, key).await.map(|(_, object)| Page::Error(status, object)).or(Err(error))
        }
        (None, None) => Err(error),
    }
}

pub fn of_bucket<'a>(call: &'a Call) -> Result<&'a Website> {
    call.bucket()?
        .website
        .as_ref()
        .ok_or_else(|| Code::NoSuchWebsiteConfiguration.because("the bucket is not a website"))
}

async fn find(call: &Call<'_>, key: &str) -> Result<(Target, Box<Object>)> {
    let target = Target { bucket: call.bucket()?.clone(), key: parse_key(key)?, version: None };
    let object = call.object(Operation::GetObject, &target).await?;
    Ok((target, object.into()))
}

fn redirect_to(call: &Call, redirect: &Redirect, key: &str) -> Page {
    let protocol = redirect.protocol.as_deref().unwrap_or(call.request.peer.scheme());
    let host = redirect.host.as_deref().or(call.request.header("host")).unwrap_or_default();
    let status = redirect
        .status
        .and_then(|status| StatusCode::from_u16(status).ok())
        .unwrap_or(StatusCode::MOVED_PERMANENTLY);
    Page::Redirect(status, format!("{protocol}://{host}/{}", utf8_percent_encode(key, PATH)).into())
}
