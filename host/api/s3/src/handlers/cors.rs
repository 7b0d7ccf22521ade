//! A bucket's CORS rules, and preflights.

use http::StatusCode;
use weirgate_api::cors::{METHODS, WANTED_METHOD};
use weirgate_api::xml::{Element, Xml};
use weirgate_api::{Code, Reply, Result, reply};
use weirgate_model::{CorsRule, bounds};

use super::set;
use crate::Authorized;

pub fn get_cors(call: &Authorized) -> Result<Reply> {
    let rules = &call.bucket()?.cors;
    if rules.is_empty() {
        return Err(Code::NoSuchCORSConfiguration.because("the bucket has no CORS rules"));
    }
    let mut xml = Xml::new("CORSConfiguration");
    for rule in rules {
        xml.group("CORSRule", |xml| {
            xml.optional("ID", rule.id.as_ref());
            for (name, values) in [
                ("AllowedOrigin", &rule.origins),
                ("AllowedMethod", &rule.methods),
                ("AllowedHeader", &rule.headers),
                ("ExposeHeader", &rule.exposed_headers),
            ] {
                values.iter().for_each(|value| _ = xml.text(name, value));
            }
            xml.optional("MaxAgeSeconds", rule.max_age_seconds);
        });
    }
    Ok(xml.into_reply())
}

pub async fn put_cors(call: &Authorized<'_>, body: &[u8]) -> Result<Reply> {
    let document = Element::parse(body, &["CORSConfiguration"])?;
    let rules = document
        .only(&["CORSRule"])?
        .between("CORSRule", 1, bounds::CORS_RULES)?
        .map(read_rule)
        .collect::<Result<Vec<_>>>()?;
    set(call, |bucket| bucket.cors.clone_from(&rules)).await
}

fn read_rule(rule: &Element) -> Result<CorsRule> {
    rule.only(&["ID", "AllowedOrigin", "AllowedMethod", "AllowedHeader", "ExposeHeader", "MaxAgeSeconds"])?;
    let words = |name, least, fits: fn(&str) -> bool| {
        let word = |element: &Element| match element.word() {
            word if fits(word) && !word.is_empty() && !word.contains(char::is_control) => Ok(word.to_owned()),
            word => Err(Code::InvalidRequest.because(format!("<{name}> cannot be '{word}'"))),
        };
        rule.between(name, least, bounds::PAGE)?.map(word).collect::<Result<Vec<_>>>()
    };
    let one_wildcard = |word: &str| word.matches('*').count() <= 1;
    Ok(CorsRule {
        id: rule.value("ID")?,
        origins: words("AllowedOrigin", 1, one_wildcard)?,
        methods: words("AllowedMethod", 1, |word| METHODS.contains(&word))?,
        headers: words("AllowedHeader", 0, one_wildcard)?,
        exposed_headers: words("ExposeHeader", 0, |_| true)?,
        max_age_seconds: rule.value("MaxAgeSeconds")?,
    })
}

/// The reply gets its CORS headers as any other does.
pub async fn preflight(call: &Authorized<'_>) -> Result<Reply> {
    if call.request.header("origin").is_none() || call.request.header(WANTED_METHOD).is_none() {
        return Err(Code::BadRequest.because("a preflight needs Origin and Access-Control-Request-Method"));
    }
    call.bucket()?;
    if !call.cors_headers().await?.allow_origin() {
        return Err(Code::AccessForbidden
            .because("no CORS rule of the bucket allows this origin, method and headers"));
    }
    Ok(reply::empty(StatusCode::OK))
}
