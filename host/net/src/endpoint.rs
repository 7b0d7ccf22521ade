//! Parses a topic's URL and attributes into where and how its events are sent.
//!
//! No error message repeats the URL, which may hold a password.

use std::collections::BTreeMap;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use http::{HeaderValue, Uri};
use percent_encoding::percent_decode_str;
use weirgate_model::{Invalid, Secret, bounds};

use crate::{EgressPolicy, Trust};

pub const OPAQUE_DATA: &str = "OpaqueData";

const FLAG: &[&str] = &["true", "false"];

/// Every attribute beside the URL, with the values that it may have if those are few.
const ATTRIBUTES: [(&str, &[&str]); 9] = [
    (OPAQUE_DATA, &[]),
    ("amqp-ack-level", &["none", "broker", "routable"]),
    ("amqp-exchange", &[]),
    ("ca-location", &[]),
    ("kafka-ack-level", &["none", "broker"]),
    ("mechanism", &["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"]),
    ("persistent", FLAG),
    ("use-ssl", FLAG),
    ("verify-ssl", FLAG),
];

pub enum Endpoint {
    Http { url: Uri, authorization: Option<HeaderValue>, trust: Trust },
    Amqp(Broker),
    Kafka(Cluster),
}

pub struct Login {
    pub user: String,
    pub password: Secret,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Ack {
    None,
    Broker,
    Routable,
}

pub struct Broker {
    pub host: String,
    pub port: u16,
    pub login: Login,
    pub vhost: String,
    pub exchange: String,
    pub ack: Ack,
}

pub struct Cluster {
    pub bootstrap: (String, u16),
    /// With its mechanism.
    pub login: Option<(Login, &'static str)>,
    pub trust: Option<Trust>,
    pub ack: Ack,
}

pub fn has_password(url: &str) -> bool {
    url.split(['/', '?']).nth(2).is_some_and(|authority| authority.contains('@'))
}

#[derive(Clone, Copy)]
struct Settings<'a>(&'a BTreeMap<String, String>);

impl<'a> Settings<'a> {
    fn text(self, name: &str) -> Option<&'a str> {
        self.0.get(name).map(|value| value.trim()).filter(|value| !value.is_empty())
    }

    /// The value as [`ATTRIBUTES`] spells it.
    fn choice(self, name: &str) -> Option<&'static str> {
        let value = self.text(name)?;
        let (_, choices) = ATTRIBUTES.iter().find(|(each, _)| *each == name)?;
        choices.iter().copied().find(|choice| choice.eq_ignore_ascii_case(value))
    }

    fn ack(self, name: &str) -> Ack {
        match self.choice(name) {
            Some("none") => Ack::None,
            Some("routable") => Ack::Routable,
            _ => Ack::Broker,
        }
    }

    fn trust(self, policy: &EgressPolicy) -> Result<Trust, Invalid> {
        match (self.choice("verify-ssl"), self.text("ca-location")) {
            (Some("false"), _) => Ok(Trust::anyone()),
            (_, Some(location)) => policy.authorities(location),
            _ => Ok(Trust::system()),
        }
    }
}

impl Endpoint {
    /// Whether a topic may be stored with this URL and these attributes.
    pub fn check(
        url: Option<&str>,
        settings: &BTreeMap<String, String>,
        policy: &EgressPolicy,
    ) -> Result<(), Invalid> {
        let given = Settings(settings);
        for (name, value) in settings {
            let (_, choices) = ATTRIBUTES.iter().find(|(each, _)| each == name).ok_or_else(|| {
                let known = ATTRIBUTES.map(|(name, _)| name).join(", ");
                Invalid(format!("a topic has no attribute {name:.64?}. There are push-endpoint, {known}"))
            })?;
            let is_text = !value.contains(|c: char| {
                (c.is_control() && !"\t\n\r".contains(c)) || c == '\u{fffe}' || c == '\u{ffff}'
            });
            Invalid::unless(is_text && value.len() <= bounds::ENDPOINT_BYTES, || {
                format!("{name} is text of at most {} bytes", bounds::ENDPOINT_BYTES)
            })?;
            Invalid::unless(
                choices.is_empty() || given.text(name).is_none() || given.choice(name).is_some(),
                || format!("{name} is one of {}", choices.join(", ")),
            )?;
        }
        given.text("ca-location").map(|location| policy.authorities(location)).transpose()?;
        url.map(|url| Self::parse(url, settings, policy)).transpose().map(drop)
    }

    pub fn parse(
        url: &str,
        settings: &BTreeMap<String, String>,
        policy: &EgressPolicy,
    ) -> Result<Self, Invalid> {
        let settings = Settings(settings);
        let Address { scheme, login, host, port, url } = Address::parse(url)?;
        policy.check_host(&host)?;
        let wants_tls = settings.choice("use-ssl") == Some("true");
        match scheme.as_str() {
            "http" | "https" => {
                Invalid::unless(!wants_tls || scheme == "https", || {
                    "with use-ssl, the URL must be https".into()
                })?;
                let basic = |login: Login| {
                    let pair = STANDARD.encode(format!("{}:{}", login.user, login.password.expose()));
                    HeaderValue::try_from(format!("Basic {pair}")).ok()
                };
                Ok(Self::Http { url, authorization: login.and_then(basic), trust: settings.trust(policy)? })
            }
            "amqp" => {
                Invalid::unless(!wants_tls, || "AMQP over TLS is not supported".into())?;
                let exchange = settings.text("amqp-exchange").unwrap_or_default().to_owned();
                Invalid::unless_name(
                    "amqp-exchange, which an AMQP endpoint needs,",
                    &exchange,
                    u8::MAX.into(),
                )?;
                let vhost =
                    decode(url.path().strip_prefix('/').filter(|name| !name.is_empty()).unwrap_or("/"));
                Invalid::unless_name("a virtual host", &vhost, u8::MAX.into())?;
                let login =
                    login.unwrap_or_else(|| Login { user: "guest".into(), password: Secret::new("guest") });
                let port = port.unwrap_or(5672);
                let ack = settings.ack("amqp-ack-level");
                Ok(Self::Amqp(Broker { host, port, login, vhost, exchange, ack }))
            }
            "kafka" => {
                Invalid::unless(wants_tls || login.is_none(), || {
                    "a Kafka password needs use-ssl=true".into()
                })?;
                Ok(Self::Kafka(Cluster {
                    bootstrap: (host, port.unwrap_or(9092)),
                    login: login.map(|login| (login, settings.choice("mechanism").unwrap_or("PLAIN"))),
                    trust: wants_tls.then(|| settings.trust(policy)).transpose()?,
                    ack: settings.ack("kafka-ack-level"),
                }))
            }
            _ => Err(Invalid("push-endpoint must start with http://, https://, amqp:// or kafka://".into())),
        }
    }
}

struct Address {
    scheme: String,
    login: Option<Login>,
    host: String,
    port: Option<u16>,
    /// Without the login.
    url: Uri,
}

impl Address {
    fn parse(text: &str) -> Result<Self, Invalid> {
        let parse = || {
            let whole: Uri = text.trim().parse().ok().filter(|_| text.len() <= bounds::ENDPOINT_BYTES)?;
            let scheme = whole.scheme_str()?.to_ascii_lowercase();
            let authority = whole.authority()?.as_str();
            let (login, place) =
                authority.rsplit_once('@').map_or((None, authority), |(login, at)| (Some(login), at));
            let login = login.map(|login| login.split_once(':').unwrap_or((login, "")));
            let login = login.map(|(user, password)| Login {
                user: decode(user),
                password: Secret::new(decode(password)),
            });
            let query = whole.query().map(|query| format!("?{query}")).unwrap_or_default();
            let url: Uri = format!("{scheme}://{place}{}{query}", whole.path()).parse().ok()?;
            let host = url.host().filter(|host| !host.is_empty())?.to_owned();
            let port = if place == host { None } else { Some(url.port_u16()?) };
            Some(Self { scheme, login, host, port, url })
        };
        parse().ok_or_else(|| {
            Invalid(format!(
                "push-endpoint must be SCHEME://[USER:PASSWORD@]HOST[:PORT][/PATH] in at most {} bytes, \
                 with special characters percent-encoded",
                bounds::ENDPOINT_BYTES
            ))
        })
    }
}

fn decode(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}
