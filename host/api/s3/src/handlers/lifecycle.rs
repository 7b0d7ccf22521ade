//! A bucket's lifecycle rules, as XML.

use std::collections::HashSet;

use weirgate_api::xml::{Element, Xml};
use weirgate_api::{Code, Reply, Result};
use weirgate_auth::date;
use weirgate_engine::random;
use weirgate_model::lifecycle::{Filter, Rule, SupersededWhen, When};
use weirgate_model::{Invalid, bounds};

use super::{attributes, configure, mfa};
use crate::{Authorized, tags};

const CRITERIA: [&str; 4] = ["Prefix", "Tag", "ObjectSizeGreaterThan", "ObjectSizeLessThan"];

pub async fn put_lifecycle(call: &Authorized<'_>, body: &[u8]) -> Result<Reply> {
    let document = Element::parse(body, &["LifecycleConfiguration", "BucketLifecycleConfiguration"])?;
    let rules = document
        .only(&["Rule"])?
        .between("Rule", 1, bounds::LIFECYCLE_RULES)?
        .map(read_rule)
        .collect::<Result<Vec<_>>>()?;
    let mut ids = HashSet::new();
    for rule in &rules {
        Invalid::unless(ids.insert(&rule.id), || format!("two rules have the ID '{}'", rule.id))?;
    }
    configure(call, http::StatusCode::OK, |bucket| {
        bucket.lifecycle.clone_from(&rules);
        mfa::check_lifecycle(bucket)
    })
    .await
}

fn read_rule(element: &Element) -> Result<Rule> {
    let actions = [
        "Expiration",
        "Transition",
        "NoncurrentVersionExpiration",
        "NoncurrentVersionTransition",
        "AbortIncompleteMultipartUpload",
    ];
    element.only(&[&["ID", "Status", "Prefix", "Filter"][..], &actions].concat())?;
    let id = element
        .value::<String>("ID")?
        .filter(|id| !id.is_empty())
        .unwrap_or_else(|| random::text(random::HEX, 32));
    Invalid::unless_name("a rule's ID", &id, bounds::RULE_ID_BYTES)?;
    let (filter, bare_prefix) = match (element.child("Filter")?, element.child("Prefix")?) {
        (Some(_), Some(_)) => {
            return Err(Code::MalformedXML.because("a rule has <Filter> or <Prefix>, not both"));
        }
        (Some(filter), None) => (read_filter(filter)?, false),
        (None, _) => (Filter { prefix: read_prefix(element)?, ..Filter::default() }, true),
    };
    let mut rule = Rule {
        id,
        enabled: element.required("Status")?.either("Enabled", "Disabled")?,
        filter,
        bare_prefix,
        ..Rule::default()
    };
    if let Some(expiration) = element.child("Expiration")? {
        match &expiration.only(&["Days", "Date", "ExpiredObjectDeleteMarker"])?.children[..] {
            [only] if only.name == "ExpiredObjectDeleteMarker" => {
                rule.expires_lone_markers = Some(expiration.flag(&only.name)?)
            }
            _ if expiration.flag("ExpiredObjectDeleteMarker")? => {
                return Err(
                    Code::MalformedXML.because("ExpiredObjectDeleteMarker cannot go with Days or Date")
                );
            }
            _ => rule.expiry = Some(read_when(expiration, 1)?),
        }
    }
    for transition in element.all("Transition") {
        rule.transitions.push((
            read_when(transition.only(&["Days", "Date", "StorageClass"])?, 0)?,
            read_class(transition)?,
        ));
    }
    rule.superseded_expiry = element
        .child("NoncurrentVersionExpiration")?
        .map(|when| read_superseded_when(when.only(&["NoncurrentDays", "NewerNoncurrentVersions"])?, 1))
        .transpose()?;
    for transition in element.all("NoncurrentVersionTransition") {
        rule.superseded_transitions.push((read_superseded_when(transition, 0)?, read_class(transition)?));
    }
    let abort = element.child("AbortIncompleteMultipartUpload")?;
    rule.abort_uploads_after_days = abort
        .map(|abort| count(abort.only(&["DaysAfterInitiation"])?.required("DaysAfterInitiation")?, 1))
        .transpose()?;

    if !element.children.iter().any(|child| actions.contains(&child.name.as_str())) {
        return Err(Code::InvalidRequest.because(format!("the rule '{}' has no action", rule.id)));
    }
    let Filter { tags, larger_than, smaller_than, .. } = &rule.filter;
    let by_content = !tags.is_empty() || larger_than.or(*smaller_than).is_some();
    if by_content && (abort.is_some() || rule.expires_lone_markers == Some(true)) {
        return Err(
            Code::InvalidRequest.because("uploads and delete markers cannot be chosen by tag or size")
        );
    }
    Ok(rule)
}

fn read_filter(filter: &Element) -> Result<Filter> {
    let criteria = match filter.child("And")? {
        Some(all) => filter.only(&["And"]).and(all.only(&CRITERIA))?,
        None => filter.only(&CRITERIA)?,
    };
    let larger_than = criteria.value(CRITERIA[2])?;
    let smaller_than = criteria.value(CRITERIA[3])?;
    let possible = larger_than.zip(smaller_than).is_none_or(|(least, most): (u64, u64)| least < most);
    Invalid::unless(possible, || "ObjectSizeGreaterThan must be below ObjectSizeLessThan".into())?;
    Ok(Filter {
        prefix: read_prefix(criteria)?,
        tags: tags::read_tags(criteria.all("Tag"), bounds::OBJECT_TAGS)?,
        larger_than,
        smaller_than,
    })
}

fn read_prefix(parent: &Element) -> Result<Option<String>> {
    let prefix = parent.child("Prefix")?.map(Element::literal).transpose()?;
    Invalid::unless(prefix.is_none_or(|prefix| prefix.len() <= bounds::KEY_BYTES), || {
        format!("a prefix may have at most {} bytes", bounds::KEY_BYTES)
    })?;
    Ok(prefix.map(Into::into))
}

fn count(element: &Element, least: u32) -> Result<u32> {
    let count = u32::try_from(element.parsed::<i64>()?).ok().filter(|count| *count >= least);
    count.ok_or_else(|| Code::InvalidArgument.because(format!("<{}> must be at least {least}", element.name)))
}

fn read_when(element: &Element, least_days: u32) -> Result<When> {
    match (element.child("Days")?, element.child("Date")?) {
        (Some(days), None) => Ok(When::Days(count(days, least_days)?)),
        (None, Some(text)) => {
            let date = date::parse_iso(text.word()).ok_or_else(|| text.bad_value())?;
            Invalid::unless(date.micros() % 86_400_000_000 == 0, || {
                "<Date> must be a midnight in UTC".into()
            })?;
            Ok(When::Date(date))
        }
        _ => Err(Code::MalformedXML.because(format!("<{}> needs either <Days> or <Date>", element.name))),
    }
}

fn read_superseded_when(element: &Element, least_days: u32) -> Result<SupersededWhen> {
    element.only(&["NoncurrentDays", "NewerNoncurrentVersions", "StorageClass"])?;
    let keep = element.child("NewerNoncurrentVersions")?.map(|keep| count(keep, 0)).transpose()?;
    Ok(SupersededWhen { days: count(element.required("NoncurrentDays")?, least_days)?, keep })
}

fn read_class(transition: &Element) -> Result<String> {
    let class = transition.required("StorageClass")?;
    attributes::storage_class(class.word())?.ok_or_else(|| class.bad_value())
}

pub fn get_lifecycle(call: &Authorized) -> Result<Reply> {
    let rules = &call.bucket()?.lifecycle;
    if rules.is_empty() {
        return Err(Code::NoSuchLifecycleConfiguration.because("the bucket has no lifecycle rules"));
    }
    let mut xml = Xml::new("LifecycleConfiguration");
    rules.iter().for_each(|rule| _ = xml.group("Rule", |xml| write_rule(xml, rule)));
    Ok(xml.into_reply())
}

fn write_rule(xml: &mut Xml, rule: &Rule) {
    xml.text("ID", &rule.id);
    let Filter { prefix, tags, larger_than, smaller_than } = &rule.filter;
    let criteria = |xml: &mut Xml| {
        tags::write_tags(xml.optional("Prefix", prefix.as_ref()), tags);
        xml.optional(CRITERIA[2], *larger_than).optional(CRITERIA[3], *smaller_than);
    };
    match prefix.iter().count() + tags.len() + larger_than.iter().chain(smaller_than).count() {
        1 if rule.bare_prefix => criteria(xml),
        0 | 1 => _ = xml.group("Filter", criteria),
        _ => _ = xml.group("Filter", |xml| _ = xml.group("And", criteria)),
    }
    xml.text("Status", if rule.enabled { "Enabled" } else { "Disabled" });
    if let Some(when) = rule.expiry {
        xml.group("Expiration", |xml| _ = write_when(xml, when));
    }
    if let Some(expires) = rule.expires_lone_markers {
        xml.group("Expiration", |xml| _ = xml.value("ExpiredObjectDeleteMarker", expires));
    }
    for (when, class) in &rule.transitions {
        xml.group("Transition", |xml| _ = write_when(xml, *when).text("StorageClass", class));
    }
    if let Some(when) = rule.superseded_expiry {
        xml.group("NoncurrentVersionExpiration", |xml| _ = write_superseded_when(xml, when));
    }
    for (when, class) in &rule.superseded_transitions {
        xml.group("NoncurrentVersionTransition", |xml| {
            _ = write_superseded_when(xml, *when).text("StorageClass", class)
        });
    }
    if let Some(days) = rule.abort_uploads_after_days {
        xml.group("AbortIncompleteMultipartUpload", |xml| _ = xml.value("DaysAfterInitiation", days));
    }
}

fn write_when(xml: &mut Xml, when: When) -> &mut Xml {
    match when {
        When::Days(days) => xml.value("Days", days),
        When::Date(date) => xml.time("Date", date),
    }
}

fn write_superseded_when(xml: &mut Xml, when: SupersededWhen) -> &mut Xml {
    xml.value("NoncurrentDays", when.days).optional("NewerNoncurrentVersions", when.keep)
}
