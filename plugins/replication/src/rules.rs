//! Between a rule's XML and the gateway's rule.

use weirgate_sdk::replication::Rule;
use weirgate_sdk::{Error, Field, Result};

use crate::document::{self, All, Destination, Encryption, Filter, Switch, Tag, malformed};

const BUCKET_ARN: &str = "arn:aws:s3:::";

/// The form of a rule that has its prefix outside a filter, as S3 first had it.
const BARE_PREFIX: &str = "bare-prefix";

fn is_enabled(status: &str) -> Result<bool> {
    match status.trim() {
        "Enabled" => Ok(true),
        "Disabled" => Ok(false),
        other => Err(malformed(format!("a <Status> is Enabled or Disabled, and not {other:.32?}"))),
    }
}

fn setting(switch: &Option<Switch>) -> Result<Option<bool>> {
    switch.as_ref().map(|switch| is_enabled(&switch.status)).transpose()
}

fn status(on: bool) -> String {
    if on { "Enabled" } else { "Disabled" }.into()
}

/// Refuses what asks for something that replication does not do.
fn check_supported(rule: &document::Rule, deletes: bool) -> Result<()> {
    let destination = &rule.destination;
    let selection = rule.source_selection_criteria.as_ref();
    let is_on =
        |feature: &Option<document::Feature>| feature.as_ref().map_or(Ok(false), |it| is_enabled(&it.status));
    let (of_kms, of_replicas) = match selection {
        Some(criteria) => {
            (setting(&criteria.sse_kms_encrypted_objects)?, setting(&criteria.replica_modifications)?)
        }
        None => (None, None),
    };
    let wishes = [
        (is_on(&destination.metrics)?, "<Metrics>; see ?replication-status"),
        (is_on(&destination.replication_time)?, "<ReplicationTime>"),
        (destination.access_control_translation.is_some(), "<AccessControlTranslation>"),
        (destination.account.is_some(), "<Account>; the destination's keys decide who owns a replica"),
        (of_kms == Some(false), "leaving out objects encrypted with SSE-KMS"),
        (of_replicas == Some(false), "leaving out changes to a replica's tags"),
        (
            setting(&rule.delete_replication)?.is_some_and(|on| on != deletes),
            "<DeleteReplication> unlike <DeleteMarkerReplication>",
        ),
    ];
    match wishes.into_iter().find(|(wished, _)| *wished) {
        Some((_, what)) => {
            Err(Error::new("not-implemented", format!("Replication does not support {what}.")))
        }
        None => Ok(()),
    }
}

pub fn read(rule: document::Rule) -> Result<Rule> {
    let deletes = setting(&rule.delete_marker_replication)?.unwrap_or(false);
    let existing = setting(&rule.existing_object_replication)?.unwrap_or(true);
    check_supported(&rule, deletes)?;
    if rule.priority.as_ref().is_some_and(|number| number.trim().parse::<u32>().is_err()) {
        return Err(malformed("a <Priority> is a whole number from 0"));
    }
    let form = rule.prefix.as_ref().map(|_| BARE_PREFIX.to_owned());
    let (prefix, tags) = match (rule.prefix, rule.filter) {
        (prefix, None) | (None, Some(Filter { prefix, tag: None, and: None })) => (prefix, Vec::new()),
        (None, Some(Filter { prefix: None, tag: Some(tag), and: None })) => (None, vec![tag]),
        (None, Some(Filter { prefix: None, tag: None, and: Some(all) })) => (all.prefix, all.tag),
        _ => {
            return Err(malformed(
                "a rule has one <Prefix>, or a <Filter> with one <Prefix>, <Tag> or <And>",
            ));
        }
    };
    let Destination { bucket, storage_class, encryption_configuration, .. } = rule.destination;
    let options = [
        ("id", rule.id),
        ("priority", rule.priority),
        ("deletes", Some(deletes.to_string())),
        ("existing", Some(existing.to_string())),
        ("storage-class", storage_class),
        ("encryption-key", encryption_configuration.and_then(|encryption| encryption.key)),
        ("form", form),
    ];
    let option = |(name, value): (&str, Option<String>)| {
        Some(Field { name: name.into(), value: value?.trim().into() }).filter(|field| !field.value.is_empty())
    };
    if bucket.trim().is_empty() {
        return Err(malformed("a rule needs a <Destination> with a <Bucket>"));
    }
    let bucket = bucket.trim().strip_prefix(BUCKET_ARN).unwrap_or(bucket.trim());
    if bucket.starts_with("arn:") {
        return Err(Error::invalid(format!("A destination is {BUCKET_ARN}BUCKET.")));
    }
    Ok(Rule {
        enabled: is_enabled(&rule.status)?,
        bucket: bucket.into(),
        prefix: prefix.unwrap_or_default(),
        tags: tags.into_iter().map(|tag| Field { name: tag.key, value: tag.value }).collect(),
        options: options.into_iter().filter_map(option).collect(),
    })
}

pub fn describe(rule: Rule) -> document::Rule {
    let option =
        |name: &str| rule.options.iter().find(|field| field.name == name).map(|field| field.value.clone());
    let is = |name: &str, value: &str| option(name).is_some_and(|held| held == value);
    let is_bare = is("form", BARE_PREFIX) && rule.tags.is_empty();
    let deletes = is("deletes", "true");
    let mut tags: Vec<_> = rule.tags.into_iter().map(|tag| Tag { key: tag.name, value: tag.value }).collect();
    let prefix = rule.prefix.clone();
    let filter = match (prefix.is_empty(), tags.len()) {
        (_, 0) => Filter { prefix: Some(prefix), ..Filter::default() },
        (true, 1) => Filter { tag: tags.pop(), ..Filter::default() },
        (all, _) => {
            Filter { and: Some(All { prefix: (!all).then_some(prefix), tag: tags }), ..Filter::default() }
        }
    };
    document::Rule {
        id: option("id"),
        status: status(rule.enabled),
        priority: option("priority"),
        delete_marker_replication: (deletes || !is_bare).then(|| Switch { status: status(deletes) }),
        existing_object_replication: is("existing", "false").then(|| Switch { status: status(false) }),
        prefix: is_bare.then_some(rule.prefix),
        filter: (!is_bare).then_some(filter),
        destination: Destination {
            bucket: format!("{BUCKET_ARN}{}", rule.bucket),
            storage_class: option("storage-class"),
            encryption_configuration: option("encryption-key").map(|key| Encryption { key: Some(key) }),
            ..Destination::default()
        },
        ..document::Rule::default()
    }
}
