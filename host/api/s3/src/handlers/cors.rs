//! CORS: a bucket's rules, preflights, and the headers that other replies get.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use http::header::{self, HeaderName};
use http::{HeaderMap, HeaderValue, StatusCode};
use weirgate_model::{CorsRule, Operation, bounds};

use super::set;
use crate::xml::{Element, Xml};
use crate::{Authorized, Call, Code, Reply, Result, reply};

const METHODS: [&str; 5] = ["GET", "HEAD", "PUT", "POST", "DELETE"];
const WANTED_METHOD: &str = "access-control-request-method";
const WANTED_HEADERS: &str = "access-control-request-headers";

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

/// What to add to a request's reply, be it an error.
#[derive(Clone, Default)]
pub struct CorsHeaders {
    headers: HeaderMap,
    /// Under the default rule, the headers are withheld once this is set. Any web page could otherwise read a
    /// bucket that is fenced by address, through a browser inside the fence.
    let_in_by_condition: Option<Arc<AtomicBool>>,
}

impl CorsHeaders {
    pub fn allow_origin(&self) -> bool {
        self.headers.contains_key(header::ACCESS_CONTROL_ALLOW_ORIGIN)
    }

    pub fn add_to(self, reply: &mut HeaderMap) {
        if !self.let_in_by_condition.is_some_and(|flag| flag.load(Ordering::Relaxed)) {
            reply.extend(self.headers);
        }
    }
}

impl Call<'_> {
    pub async fn cors_headers(&self) -> Result<CorsHeaders> {
        let (request, mut headers) = (self.request, HeaderMap::new());
        let Some((origin, bucket)) = request.header("origin").zip(self.bucket.as_ref()) else {
            return Ok(CorsHeaders::default());
        };
        let method = request.header(WANTED_METHOD).unwrap_or(request.method.as_str());
        let wanted = request
            .header(WANTED_HEADERS)
            .filter(|_| self.operation == Operation::Preflight)
            .unwrap_or_default();
        let names: Vec<_> = wanted.split(',').map(str::trim).filter(|name| !name.is_empty()).collect();
        let open =
            (bucket.cors.is_empty() && self.engine.config().settings().await?.default_cors).then(open_rule);
        let mut add = |name: HeaderName, value: &str| {
            headers.extend(
                HeaderValue::try_from(value).ok().filter(|_| !value.is_empty()).map(|value| (name, value)),
            );
        };
        add(header::VARY, "Origin, Access-Control-Request-Headers, Access-Control-Request-Method");
        if let Some(rule) = bucket.cors.iter().chain(&open).find(|rule| rule.allows(origin, method, &names)) {
            let anyone = rule.origins.iter().any(|pattern| pattern == "*");
            add(header::ACCESS_CONTROL_ALLOW_ORIGIN, if anyone { "*" } else { origin });
            add(header::ACCESS_CONTROL_ALLOW_CREDENTIALS, if anyone { "" } else { "true" });
            add(header::ACCESS_CONTROL_ALLOW_METHODS, method);
            add(header::ACCESS_CONTROL_ALLOW_HEADERS, wanted);
            add(header::ACCESS_CONTROL_EXPOSE_HEADERS, &rule.exposed_headers.join(", "));
            add(
                header::ACCESS_CONTROL_MAX_AGE,
                &rule.max_age_seconds.map(|seconds| seconds.to_string()).unwrap_or_default(),
            );
        }
        Ok(CorsHeaders { headers, let_in_by_condition: open.and(self.let_in_by_condition.clone()) })
    }
}

/// For a bucket without rules, while the default-CORS setting is on.
fn open_rule() -> CorsRule {
    let all = || vec!["*".to_owned()];
    CorsRule {
        origins: all(),
        methods: METHODS.map(Into::into).into(),
        headers: all(),
        exposed_headers: all(),
        ..CorsRule::default()
    }
}
