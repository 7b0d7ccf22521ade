//! A bucket's notifications, as XML.

use std::collections::{BTreeMap, HashSet};

use weirgate_api::AuthRules;
use weirgate_api::xml::{Element, Xml};
use weirgate_api::{Code, Reply, Result};
use weirgate_auth::Decision;
use weirgate_model::notification::{EventKind, Notification, Pattern, Topic};
use weirgate_model::{Invalid, UserId, bounds};

use super::attributes::METADATA_PREFIX;
use super::set;
use crate::Authorized;

const OTHER_TARGETS: [&str; 4] = [
    "QueueConfiguration",
    "CloudFunctionConfiguration",
    "LambdaFunctionConfiguration",
    "EventBridgeConfiguration",
];

pub async fn put_notifications(call: &Authorized<'_>, body: &[u8]) -> Result<Reply> {
    let document = Element::parse(body, &["NotificationConfiguration"])?;
    let owner = &call.bucket()?.owner;
    if let Some(other) = document.children.iter().find(|child| OTHER_TARGETS.contains(&child.name.as_str())) {
        return Err(
            Code::NotImplemented.because(format!("events go to topics only, and not to a <{}>", other.name))
        );
    }
    let notifications = document
        .only(&["TopicConfiguration"])?
        .between("TopicConfiguration", 0, bounds::NOTIFICATIONS)?
        .map(|element| read(element, owner))
        .collect::<Result<Vec<_>>>()?;
    Pattern::check_together(notifications.iter().filter_map(|each| each.pattern.as_ref()))?;
    let mut ids = HashSet::new();
    for Notification { id, topic, .. } in &notifications {
        Invalid::unless(ids.insert(id), || format!("two notifications have the Id '{id}'"))?;
        let publishes =
            call.caller.decision("sns:Publish", topic, call.engine.now(), &|key| call.condition_key(key));
        if publishes != Decision::Allowed && call.caller.is_confined() {
            return Err(Code::AccessDenied.because(format!("sending events to '{topic}' needs sns:Publish")));
        }
        if call.engine.outbox().topic(owner, topic).await?.is_none() {
            return Err(Code::NoSuchKey.because(format!("the bucket's owner has no topic '{topic}'")));
        }
    }
    set(call, |bucket| bucket.notifications.clone_from(&notifications)).await
}

pub fn get_notifications(call: &Authorized) -> Result<Reply> {
    let bucket = call.bucket()?;
    let chosen: Vec<_> = bucket.notifications.iter().filter(|each| is_chosen(call, each)).collect();
    if let Some(id) = chosen_id(call).filter(|_| chosen.is_empty()) {
        return Err(Code::NoSuchKey.because(format!("the bucket has no notification '{id}'")));
    }
    let mut xml = Xml::new("NotificationConfiguration");
    for notification in chosen {
        xml.group("TopicConfiguration", |xml| {
            xml.text("Id", &notification.id);
            xml.text("Topic", &Topic::arn(&call.site.region, &bucket.owner, &notification.topic));
            notification.events.iter().for_each(|event| _ = xml.text("Event", event));
            write_filter(xml, notification);
        });
    }
    Ok(xml.into_reply())
}

pub async fn delete_notifications(call: &Authorized<'_>) -> Result<Reply> {
    set(call, |bucket| bucket.notifications.retain(|each| !is_chosen(call, each))).await
}

fn chosen_id<'a>(call: &'a Authorized) -> Option<&'a str> {
    call.request.query.get("notification").filter(|id| !id.is_empty())
}

fn is_chosen(call: &Authorized, notification: &Notification) -> bool {
    chosen_id(call).is_none_or(|id| id == notification.id)
}

fn read(element: &Element, owner: &UserId) -> Result<Notification> {
    element.only(&["Id", "Topic", "Event", "Filter"])?;
    let id: String = element.value("Id")?.unwrap_or_default();
    Invalid::unless_name("a notification's Id", &id, bounds::RULE_ID_BYTES)?;
    let arn: String = element.value("Topic")?.unwrap_or_default();
    Invalid::unless(arn.starts_with("arn:"), || format!("the notification '{id}' needs a topic's ARN"))?;
    let mut notification =
        Notification { id, topic: Topic::name_in(&arn, owner)?.into(), ..Notification::default() };
    for event in element.between("Event", 0, 2 * EventKind::ALL.len())? {
        let event: String = event.parsed()?;
        Invalid::unless(EventKind::ALL.iter().any(|kind| kind.is_named_by(&event)), || {
            let known = EventKind::ALL.map(|kind| format!("s3:{}", kind.name())).join(", ");
            format!("'{event:.64}' is not an event. There are {known}, and * for the last part")
        })?;
        notification.events.push(event);
    }
    let Some(filter) = element.child("Filter")? else { return Ok(notification) };
    filter.only(&["S3Key", "S3Metadata", "S3Tags"])?;
    for (name, value) in read_rules(filter, "S3Key", str::to_ascii_lowercase)? {
        match name.as_str() {
            "prefix" => notification.prefix = Some(value),
            "suffix" => notification.suffix = Some(value),
            "regex" => notification.pattern = Some(Pattern::new(&value)?),
            _ => {
                return Err(Invalid(format!(
                    "a key is filtered by prefix, suffix or regex, and not '{name}'"
                ))
                .into());
            }
        }
    }
    notification.metadata = read_rules(filter, "S3Metadata", |name| {
        let name = name.to_ascii_lowercase();
        name.strip_prefix(METADATA_PREFIX).unwrap_or(&name).to_owned()
    })?;
    notification.tags = read_rules(filter, "S3Tags", str::to_owned)?;
    Ok(notification)
}

/// `usual` gives a rule's name as it is stored.
fn read_rules(
    filter: &Element,
    part: &str,
    usual: impl Fn(&str) -> String,
) -> Result<BTreeMap<String, String>> {
    let mut rules = BTreeMap::new();
    let Some(list) = filter.child(part)? else { return Ok(rules) };
    for rule in list.only(&["FilterRule"])?.between("FilterRule", 0, bounds::FILTER_RULES)? {
        let name = usual(rule.only(&["Name", "Value"])?.required("Name")?.literal()?.trim());
        Invalid::unless_name("a filter rule's name", &name, bounds::KEY_BYTES)?;
        let value = rule.required("Value")?.literal()?;
        Invalid::unless(value.len() <= bounds::KEY_BYTES, || {
            format!("a filter rule's value has at most {} bytes", bounds::KEY_BYTES)
        })?;
        Invalid::unless(!rules.contains_key(&name), || format!("<{part}> has two rules for '{name}'"))?;
        rules.insert(name, value.to_owned());
    }
    Ok(rules)
}

fn write_filter(xml: &mut Xml, notification: &Notification) {
    let Notification { prefix, suffix, pattern, metadata, tags, .. } = notification;
    let pattern = pattern.as_ref().map(|pattern| &pattern.text);
    let of_key = [("prefix", prefix.as_ref()), ("suffix", suffix.as_ref()), ("regex", pattern)];
    let mut parts: Vec<(_, Vec<(String, &String)>)> = vec![
        ("S3Key", of_key.into_iter().filter_map(|(name, value)| Some((name.into(), value?))).collect()),
        (
            "S3Metadata",
            metadata.iter().map(|(name, value)| (format!("{METADATA_PREFIX}{name}"), value)).collect(),
        ),
        ("S3Tags", tags.iter().map(|(name, value)| (name.clone(), value)).collect()),
    ];
    parts.retain(|(_, rules)| !rules.is_empty());
    if parts.is_empty() {
        return;
    }
    xml.group("Filter", |xml| {
        for (part, rules) in parts {
            xml.group(part, |xml| {
                for (name, value) in rules {
                    xml.group("FilterRule", |xml| _ = xml.text("Name", &name).text("Value", value));
                }
            });
        }
    });
}
