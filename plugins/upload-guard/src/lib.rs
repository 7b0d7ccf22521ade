//! Refuses uploads by their content, type, size or sender's address.

mod content;

use std::net::IpAddr;

use ipnet::IpNet;
use weirgate_sdk::{Error, Field, Result, Upload, config};

/// What clients state when they know nothing of a file.
const UNSTATED: [&str; 4] =
    ["", "application/octet-stream", "binary/octet-stream", "application/x-www-form-urlencoded"];

weirgate_sdk::guard!(check);

fn check(upload: &Upload) -> Result<Vec<Field>> {
    check_address(upload)?;
    if let Some(most) = config::parse::<u64>("max-size")?.filter(|most| upload.size > *most) {
        return Err(Error::denied(format!("it has {} bytes, and the most is {most}", upload.size)));
    }
    if let Some(kind) = config::list("refuse").iter().find(|kind| content::is_of_kind(&upload.head, kind)) {
        return Err(Error::denied(format!("{kind} are not allowed here")));
    }
    check_type(upload)?;
    Ok(Vec::new())
}

/// What a plugin writes by itself has no sender.
fn check_address(upload: &Upload) -> Result<()> {
    let Some(address) = upload.address.as_deref().and_then(|text| text.parse::<IpAddr>().ok()) else {
        return Ok(());
    };
    let has_sender = |ranges: &[String]| {
        ranges.iter().any(|range| range.parse::<IpNet>().is_ok_and(|range| range.contains(&address)))
    };
    let allowed = config::list("allow-addresses");
    if has_sender(&config::list("refuse-addresses")) || !(allowed.is_empty() || has_sender(&allowed)) {
        return Err(Error::denied(format!("the address {address} may not upload here")));
    }
    Ok(())
}

/// Both the type that is stated and the one that the content shows have to pass.
fn check_type(upload: &Upload) -> Result<()> {
    let (refused, allowed) = (config::list("refuse-types"), config::list("allow-types"));
    if refused.is_empty() && allowed.is_empty() {
        return Ok(());
    }
    let header = upload.header("content-type").unwrap_or_default().to_ascii_lowercase();
    // Of several types, a browser takes the last.
    let stated = header.split(',').map(|each| each.split(';').next().unwrap_or_default().trim());
    let stated = Vec::from_iter(stated.filter(|each| !UNSTATED.contains(each)));
    let shown = content::media_type(&upload.head);
    let is_listed = |list: &[String], kind: &str| list.iter().any(|pattern| matches(pattern, kind));
    // An SVG picture shows only that it is XML.
    let is_stated_xml = |kind: &str| {
        kind == "text/xml" && stated.iter().any(|each| each.ends_with("xml") && is_listed(&allowed, each))
    };
    let is_barred = |kind: &&str| {
        is_listed(&refused, kind) || !(allowed.is_empty() || is_listed(&allowed, kind) || is_stated_xml(kind))
    };
    // An empty object is how clients make a folder.
    if upload.size == 0 {
        return Ok(());
    }
    if let Some(kind) = shown.into_iter().chain(stated.iter().copied()).find(is_barred) {
        return Err(Error::denied(format!("the type {kind:.100} is not allowed here")));
    }
    let is_doubted = |kind: &&str| content::would_show(kind) || content::rules_out(&upload.head, kind);
    let is_believed = !stated.is_empty() && !stated.iter().any(is_doubted);
    if !allowed.is_empty() && !is_listed(&allowed, "*/*") && shown.is_none() && !is_believed {
        return Err(Error::denied(format!("its content is not of an allowed type: {}", allowed.join(", "))));
    }
    Ok(())
}

fn matches(pattern: &str, kind: &str) -> bool {
    pattern == "*/*"
        || pattern == kind
        || pattern.strip_suffix('*').is_some_and(|family| kind.starts_with(family))
}
