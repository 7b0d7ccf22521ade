//! A bucket's website configuration, as XML.

use std::ops::RangeInclusive;

use weirgate_api::request::parse_key;
use weirgate_api::xml::{Element, Xml};
use weirgate_api::{Reply, Result};
use weirgate_model::website::{Redirect, RoutingRule, Website};
use weirgate_model::{Invalid, bounds};

use super::set;
use crate::Authorized;
use crate::website::of_bucket;

pub async fn put_website(call: &Authorized<'_>, body: &[u8]) -> Result<Reply> {
    let document = Element::parse(body, &["WebsiteConfiguration"])?;
    let website = match document.child("RedirectAllRequestsTo")? {
        Some(target) => {
            document.only(&[&target.name])?;
            target.only(&["HostName", "Protocol"])?.required("HostName")?;
            Website::RedirectAll(read_redirect(target)?)
        }
        None => read_pages(document.only(&["IndexDocument", "ErrorDocument", "RoutingRules"])?)?,
    };
    set(call, |bucket| bucket.website = Some(website.clone())).await
}

fn read_pages(document: &Element) -> Result<Website> {
    let index = document.required("IndexDocument")?.required("Suffix")?.word();
    Invalid::unless_name("the index document's suffix", index, bounds::KEY_BYTES)?;
    Invalid::unless(!index.contains('/'), || "the index document's suffix must not hold '/'".into())?;
    let error =
        document.child("ErrorDocument")?.map(|error| parse_key(error.required("Key")?.word())).transpose()?;
    let rules = match document.child("RoutingRules")? {
        Some(rules) => rules
            .only(&["RoutingRule"])?
            .between("RoutingRule", 0, bounds::ROUTING_RULES)?
            .map(read_rule)
            .collect::<Result<_>>()?,
        None => Vec::new(),
    };
    Ok(Website::Pages { index: index.into(), error: error.map(|key| key.to_string()), rules })
}

fn read_rule(rule: &Element) -> Result<RoutingRule> {
    let redirect = rule.only(&["Condition", "Redirect"])?.required("Redirect")?;
    let redirect = read_redirect(redirect.only(&[
        "Protocol",
        "HostName",
        "ReplaceKeyWith",
        "ReplaceKeyPrefixWith",
        "HttpRedirectCode",
    ])?)?;
    let Some(condition) = rule.child("Condition")? else {
        return Ok(RoutingRule { prefix: None, on_status: None, redirect });
    };
    let prefix =
        condition.only(&["KeyPrefixEquals", "HttpErrorCodeReturnedEquals"])?.value("KeyPrefixEquals")?;
    Ok(RoutingRule {
        prefix,
        on_status: status(condition, "HttpErrorCodeReturnedEquals", 400..=599)?,
        redirect,
    })
}

fn read_redirect(element: &Element) -> Result<Redirect> {
    let redirect = Redirect {
        protocol: element.value("Protocol")?,
        host: element.value("HostName")?,
        key: element.value("ReplaceKeyWith")?,
        key_prefix: element.value("ReplaceKeyPrefixWith")?,
        status: status(element, "HttpRedirectCode", 301..=308)?,
    };
    let Redirect { protocol, host, key, key_prefix, .. } = &redirect;
    Invalid::unless(protocol.as_deref().is_none_or(|name| ["http", "https"].contains(&name)), || {
        "<Protocol> is http or https".into()
    })?;
    let is_host = |host: &str| {
        !host.is_empty() && !host.contains("://") && host.bytes().all(|byte| byte.is_ascii_graphic())
    };
    Invalid::unless(host.as_deref().is_none_or(is_host), || {
        "<HostName> must be a host's name, without a protocol".into()
    })?;
    Invalid::unless(key.is_none() || key_prefix.is_none(), || {
        "a redirect replaces the key or its prefix, not both".into()
    })?;
    Ok(redirect)
}

fn status(parent: &Element, name: &str, range: RangeInclusive<u16>) -> Result<Option<u16>> {
    let status = parent.value(name)?;
    Invalid::unless(status.is_none_or(|status| range.contains(&status)), || {
        format!("<{name}> must be {} to {}", range.start(), range.end())
    })?;
    Ok(status)
}

pub fn get_website(call: &Authorized) -> Result<Reply> {
    let mut xml = Xml::new("WebsiteConfiguration");
    match of_bucket(call)? {
        Website::RedirectAll(redirect) => {
            _ = xml.group("RedirectAllRequestsTo", |xml| write_redirect(xml, redirect))
        }
        Website::Pages { index, error, rules } => {
            xml.group("IndexDocument", |xml| _ = xml.text("Suffix", index));
            if let Some(key) = error {
                xml.group("ErrorDocument", |xml| _ = xml.text("Key", key));
            }
            if !rules.is_empty() {
                xml.group("RoutingRules", |xml| {
                    rules.iter().for_each(|rule| _ = xml.group("RoutingRule", |xml| write_rule(xml, rule)))
                });
            }
        }
    }
    Ok(xml.into_reply())
}

fn write_rule(xml: &mut Xml, rule: &RoutingRule) {
    if rule.prefix.is_some() || rule.on_status.is_some() {
        xml.group("Condition", |xml| {
            xml.optional("KeyPrefixEquals", rule.prefix.as_ref())
                .optional("HttpErrorCodeReturnedEquals", rule.on_status);
        });
    }
    xml.group("Redirect", |xml| write_redirect(xml, &rule.redirect));
}

fn write_redirect(xml: &mut Xml, Redirect { protocol, host, key, key_prefix, status }: &Redirect) {
    xml.optional("HostName", host.as_ref())
        .optional("Protocol", protocol.as_ref())
        .optional("HttpRedirectCode", *status);
    xml.optional("ReplaceKeyWith", key.as_ref()).optional("ReplaceKeyPrefixWith", key_prefix.as_ref());
}
