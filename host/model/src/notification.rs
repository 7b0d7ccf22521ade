//! Topics, the notifications that tie a bucket to them, and the events that they carry.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::OnceLock;

use regex_lite::{Regex, RegexBuilder};
use serde::{Deserialize, Serialize};

use crate::outbox::QueueId;
use crate::{Attributes, BucketAddress, BucketId, ETag, Invalid, Record, Sealed, Tags, UserId, bounds};

/// Each user has names of their own.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Topic {
    pub owner: UserId,
    pub name: String,
    pub queue: QueueId,
    /// The URL, which may hold a password or a token.
    pub endpoint: Option<Sealed>,
    /// The other attributes, such as `amqp-exchange`.
    pub settings: BTreeMap<String, String>,
}

impl Record for Topic {}

impl Topic {
    /// The name in `text`, which is a name or the ARN of one of `owner`'s topics. Any region will do.
    pub fn name_in<'a>(text: &'a str, owner: &UserId) -> Result<&'a str, Invalid> {
        let name = match text.trim().split(':').collect::<Vec<_>>()[..] {
            [name] => name,
            ["arn", _, "sns", _, _, name] if !Self::is_foreign(text, owner) => name,
            _ => return Err(Invalid(format!("a topic's ARN is {}", Self::arn("REGION", owner, "NAME")))),
        };
        let plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte));
        Invalid::unless(plain && (1..=bounds::TOPIC_NAME_BYTES).contains(&name.len()), || {
            format!("a topic's name is 1 to {} letters, digits, '-', '_' and '.'", bounds::TOPIC_NAME_BYTES)
        })?;
        Ok(name)
    }

    /// Whether `text` is the ARN of a topic in another account than `owner`'s.
    pub fn is_foreign(text: &str, owner: &UserId) -> bool {
        let own = owner.evident_account().unwrap_or_default();
        matches!(text.split(':').collect::<Vec<_>>()[..], [_, _, "sns", _, account, _] if account != own)
    }

    pub fn arn(region: &str, owner: &UserId, name: &str) -> String {
        format!("arn:aws:sns:{region}:{}:{name}", owner.evident_account().unwrap_or_default())
    }
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Notification {
    pub id: String,
    /// The name of a topic of the bucket's owner.
    pub topic: String,
    /// As they were written, such as `s3:ObjectCreated:*`. None stands for all.
    pub events: Vec<String>,
    pub prefix: Option<String>,
    pub suffix: Option<String>,
    pub pattern: Option<Pattern>,
    /// By lower-case name without a protocol's prefix.
    pub metadata: BTreeMap<String, String>,
    pub tags: Tags,
}

impl Notification {
    pub fn wants(&self, kind: EventKind, key: &str, object: &Attributes) -> bool {
        let has_metadata = |(name, value): (&String, &String)| {
            object.metadata.iter().any(|(each, held)| each == name && held == value.as_bytes())
        };
        (self.events.is_empty() || self.events.iter().any(|wanted| kind.is_named_by(wanted)))
            && self.prefix.as_ref().is_none_or(|prefix| key.starts_with(prefix))
            && self.suffix.as_ref().is_none_or(|suffix| key.ends_with(suffix))
            && self.metadata.iter().all(has_metadata)
            && self.tags.iter().all(|(name, value)| object.tags.get(name) == Some(value))
            && self.pattern.as_ref().is_none_or(|pattern| pattern.matches(key))
    }
}

/// A regular expression that has to match a whole key. Its cost is linear in the key's length.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Pattern {
    pub text: String,
    #[serde(skip)]
    compiled: OnceLock<Option<Regex>>,
}

impl PartialEq for Pattern {
    fn eq(&self, other: &Self) -> bool {
        self.text == other.text
    }
}

impl Pattern {
    pub fn new(text: &str) -> Result<Self, Invalid> {
        Invalid::unless(text.len() <= bounds::PATTERN_BYTES, || {
            format!("a regular expression has at most {} bytes", bounds::PATTERN_BYTES)
        })?;
        // Alone first, or `a)|(b` would pass between the anchors.
        let compiled = compile(text).and_then(|_| anchored(text));
        let compiled =
            compiled.map_err(|cause| Invalid(format!("the regular expression cannot be used: {cause}")))?;
        Ok(Self { text: text.into(), compiled: Some(compiled).into() })
    }

    /// Every changed key is held to all the patterns of its bucket, so it is their sum that is limited.
    pub fn check_together<'a>(patterns: impl Iterator<Item = &'a Self> + Clone) -> Result<(), Invalid> {
        Invalid::unless(patterns.clone().count() <= bounds::PATTERNS, || {
            format!("a bucket's notifications may have at most {} regular expressions", bounds::PATTERNS)
        })?;
        let most_kib = bounds::COMPILED_PATTERN_BYTES >> 10;
        let kib = |pattern: &Self| {
            let fits = |kib: &usize| RegexBuilder::new(&pattern.text).size_limit(kib << 10).build().is_ok();
            (1..most_kib).find(fits).unwrap_or(most_kib)
        };
        Invalid::unless(patterns.map(kib).sum::<usize>() <= most_kib, || {
            format!("a bucket's regular expressions may together compile to at most {most_kib} KiB")
        })
    }

    fn matches(&self, key: &str) -> bool {
        self.compiled
            .get_or_init(|| anchored(&self.text).ok())
            .as_ref()
            .is_some_and(|regex| regex.is_match(key))
    }
}

fn compile(text: &str) -> Result<Regex, regex_lite::Error> {
    RegexBuilder::new(text).size_limit(bounds::COMPILED_PATTERN_BYTES).build()
}

fn anchored(text: &str) -> Result<Regex, regex_lite::Error> {
    compile(&format!("^(?:{text})$"))
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum EventKind {
    Put,
    Post,
    Copy,
    CompleteMultipartUpload,
    Delete,
    DeleteMarkerCreated,
    Expired,
    ExpiredWithMarker,
}

impl EventKind {
    pub const ALL: [Self; 8] = [
        Self::Put,
        Self::Post,
        Self::Copy,
        Self::CompleteMultipartUpload,
        Self::Delete,
        Self::DeleteMarkerCreated,
        Self::Expired,
        Self::ExpiredWithMarker,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Put => "ObjectCreated:Put",
            Self::Post => "ObjectCreated:Post",
            Self::Copy => "ObjectCreated:Copy",
            Self::CompleteMultipartUpload => "ObjectCreated:CompleteMultipartUpload",
            Self::Delete => "ObjectRemoved:Delete",
            Self::DeleteMarkerCreated => "ObjectRemoved:DeleteMarkerCreated",
            Self::Expired => "LifecycleExpiration:Delete",
            Self::ExpiredWithMarker => "LifecycleExpiration:DeleteMarkerCreated",
        }
    }

    /// `wanted` is `s3:FAMILY:NAME` or `s3:FAMILY:*`.
    pub fn is_named_by(self, wanted: &str) -> bool {
        let (Some(wanted), name) = (wanted.strip_prefix("s3:"), self.name()) else { return false };
        let family = name.split_once(':').map(|(family, _)| family);
        wanted == name || wanted.strip_suffix(":*") == family
    }
}

/// One change, as it was when it was made. Its key and time are its outbox entry's.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Event {
    pub kind: EventKind,
    pub notification: String,
    pub bucket: BucketAddress,
    pub bucket_id: BucketId,
    pub user: Option<UserId>,
    pub address: Option<IpAddr>,
    pub request_id: String,
    /// Rises with each change of a key.
    pub sequencer: u64,
    /// `None` in a bucket that has never had versioning.
    pub version: Option<String>,
    pub size: u64,
    /// `None` for a delete marker.
    pub etag: Option<ETag>,
    pub metadata: Vec<(String, Vec<u8>)>,
    pub tags: Tags,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pattern_matches_whole_keys_also_after_it_was_stored() {
        let pattern = Pattern::new(r"a|[0-9]+\.jpg").unwrap();
        let stored: Pattern = postcard::from_bytes(&postcard::to_stdvec(&pattern).unwrap()).unwrap();
        for pattern in [pattern, stored] {
            let matches = ["a", "12.jpg", "ab", "x12.jpg", "12.jpg\n"].map(|key| pattern.matches(key));
            assert_eq!(matches, [true, true, false, false, false]);
        }
    }

    #[test]
    fn a_pattern_that_is_unbalanced_or_costly_is_refused() {
        for text in ["a)|(b", "(a", "(a{100}){100}", &"a".repeat(bounds::PATTERN_BYTES + 1)] {
            assert!(Pattern::new(text).is_err(), "{text}");
        }
        assert!(Pattern::new("[0-9a-f]{64}/.*").is_ok());
    }

    #[test]
    fn patterns_that_pass_alone_can_be_too_costly_together() {
        let passes =
            |text, count| Pattern::check_together(vec![Pattern::new(text).unwrap(); count].iter()).is_ok();
        assert!(passes(r"[0-9]+\.jpg", bounds::PATTERNS) && !passes("a", bounds::PATTERNS + 1));
        assert!(passes("(?:.*a){60}", 1) && !passes("(?:.*a){60}", 4));
    }
}
