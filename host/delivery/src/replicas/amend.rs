//! Repeats the changes to a version's tags, retention and legal hold.

use std::fmt::Write;

use http::Method;
use quick_xml::escape::escape;
use serde::Deserialize;
use weirgate_model::replication::{Aspect, WRITTEN_HEADER};
use weirgate_model::{Object, Retention, RetentionMode, Timestamp};

use super::Replicator;
use super::copy::keeps_etag;
use super::names::is_listed_as;
use super::remote::{Failure, S3Request, read_xml};
use crate::outcome::Outcome;

#[derive(Deserialize)]
struct Versions {
    #[serde(default, rename = "Version")]
    versions: Vec<Version>,
}

#[derive(Deserialize)]
#[serde(rename_all = "PascalCase")]
struct Version {
    key: String,
    version_id: String,
    size: u64,
    #[serde(rename = "ETag")]
    etag: String,
}

/// As S3 writes the mode and the date.
pub(super) fn retention_in_words(retention: Retention) -> (&'static str, String) {
    let mode = match retention.mode {
        RetentionMode::Governance => "GOVERNANCE",
        RetentionMode::Compliance => "COMPLIANCE",
    };
    // Rounded up to the millisecond, so that the replica is never free before its source.
    let until = Timestamp::from_micros(retention.until.micros().next_multiple_of(1000));
    (mode, String::from_utf8_lossy(&until.iso8601()).into_owned())
}

/// The aspects that were changed after the version was written, each with the time of its last change.
pub(super) fn amendments(object: &Object) -> Vec<(Aspect, Timestamp)> {
    object.trail.amended.iter().map(|(aspect, time)| (*aspect, *time)).collect()
}

/// Every aspect that has a value, as if it had got it at `time`.
pub(super) fn aspects_set(object: &Object, time: Timestamp) -> Vec<(Aspect, Timestamp)> {
    Aspect::changed(&Default::default(), &object.attributes).map(|aspect| (aspect, time)).collect()
}

/// Format 1 does not record which aspects have changed.
fn to_send(object: &Object, queued: Timestamp) -> Vec<(Aspect, Timestamp)> {
    if !object.trail.amended.is_empty() {
        return amendments(object);
    }
    let mut all = aspects_set(object, queued);
    all.extend(object.attributes.tags.is_empty().then_some((Aspect::Tags, queued)));
    all
}

impl Replicator {
    pub(super) async fn amend_current(
        &self,
        key: &str,
        object: &Object,
        queued: Timestamp,
    ) -> Result<Outcome, Failure> {
        self.rights().await?.check_copy(key, object)?;
        if !object.needs_customer_key() && self.may_hold(key).await? {
            match self.amend(key, object, None, &to_send(object, queued)).await {
                Err(failure) if failure.is("NoSuchKey") => {}
                outcome => return outcome.map(|()| Outcome::Sent),
            }
        }
        self.copy_if_readable(key, object, object.written()).await
    }

    /// Of an older version, only changes to the lock are replicated.
    pub(super) async fn amend_older(
        &self,
        key: &str,
        object: &Object,
        queued: Timestamp,
    ) -> Result<Outcome, Failure> {
        let mut aspects = to_send(object, queued);
        aspects.retain(|(aspect, _)| *aspect != Aspect::Tags);
        if aspects.is_empty() {
            return Ok(Outcome::Obsolete);
        }
        self.rights().await?.check_copy(key, object)?;
        for version in self.replicas_of(key, object).await? {
            self.amend(key, object, Some(&version), &aspects).await?;
        }
        Ok(Outcome::Sent)
    }

    /// `version` is the destination's id; without one, its current version is changed.
    pub(super) async fn amend(
        &self,
        key: &str,
        object: &Object,
        version: Option<&str>,
        aspects: &[(Aspect, Timestamp)],
    ) -> Result<(), Failure> {
        for &(aspect, made) in aspects {
            let addressed = |call: S3Request| match (version, object.trail.written) {
                (Some(version), _) => call.parameter("versionId", version).made_at(made),
                (None, Some(base)) => call.header(WRITTEN_HEADER, base.micros().to_string()).made_at(made),
                (None, None) => call.made_at(made),
            };
            let call = || addressed(self.call_for(key, object, aspect));
            let mut outcome = self.remote.send(call()).await;
            // The source has let it be shortened. The bypass takes a permission that lengthening does not.
            if aspect == Aspect::Retention && outcome.as_ref().is_err_and(Failure::is_client_error) {
                outcome = self.remote.send(call().header("x-amz-bypass-governance-retention", "true")).await;
            }
            match outcome {
                Err(failure) if !failure.is_superseded() => return Err(failure),
                _ => {}
            }
        }
        Ok(())
    }

    fn call_for(&self, key: &str, object: &Object, aspect: Aspect) -> S3Request {
        let put =
            |subresource, xml| S3Request::new(Method::PUT, key).parameter(subresource, "").document(xml);
        let attributes = &object.attributes;
        match aspect {
            Aspect::Tags if attributes.tags.is_empty() => {
                S3Request::new(Method::DELETE, key).parameter("tagging", "")
            }
            Aspect::Tags => {
                let mut tags = String::new();
                for (name, value) in &attributes.tags {
                    _ = write!(
                        tags,
                        "<Tag><Key>{}</Key><Value>{}</Value></Tag>",
                        escape(name),
                        escape(value)
                    );
                }
                put("tagging", format!("<Tagging><TagSet>{tags}</TagSet></Tagging>"))
            }
            Aspect::Retention => {
                let binding = attributes.lock.retention.filter(|kept| kept.until > self.engine.now());
                let terms = binding.map(retention_in_words).map(|(mode, until)| {
                    format!("<Mode>{mode}</Mode><RetainUntilDate>{until}</RetainUntilDate>")
                });
                put("retention", format!("<Retention>{}</Retention>", terms.unwrap_or_default()))
            }
            Aspect::LegalHold => {
                let status = if attributes.lock.legal_hold == Some(true) { "ON" } else { "OFF" };
                put("legal-hold", format!("<LegalHold><Status>{status}</Status></LegalHold>"))
            }
        }
    }

    /// The destination gives versions ids of its own, so a version is known by its data, and among those
    /// with the same data by its place.
    async fn replicas_of(&self, key: &str, object: &Object) -> Result<Vec<String>, Failure> {
        let listing = S3Request::new(Method::GET, "").parameter("versions", "").parameter("prefix", key);
        let listing = listing.parameter("encoding-type", "url").parameter("max-keys", "500");
        let Versions { versions } = read_xml(&self.remote.send(listing).await?)?;
        let size = object.as_segment().0;
        let etag = keeps_etag(object).then_some(object.etag);
        let there: Vec<_> = versions
            .into_iter()
            .filter(|each| is_listed_as(&each.key, key) && each.size == size)
            .filter(|each| etag.is_none_or(|etag| etag.is(&each.etag)))
            .map(|each| each.version_id)
            .collect();
        let mut here = self.engine.outbox().arrived_versions(&self.source, key, self.queue).await?;
        here.retain(|each| each.as_segment().0 == size && etag.is_none_or(|etag| etag == each.etag));
        match here.iter().position(|each| each.sequence == object.sequence) {
            // It may have been sent more than once.
            Some(_) if here.len() == 1 && !there.is_empty() => Ok(there),
            Some(place) if here.len() == there.len() => Ok(vec![there[place].clone()]),
            _ => Err(Failure::refused(format!(
                "the lock of version {} has changed, and its replica cannot be found",
                object.version()
            ))),
        }
    }
}
