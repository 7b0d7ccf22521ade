//! Streams one version to the destination, whole or in parts. Each piece goes with its MD5.

use std::fmt::Write;
use std::ops::Range;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures_util::StreamExt;
use futures_util::stream::try_unfold;
use http::Method;
use http_body::Frame;
use http_body_util::{BodyExt, StreamBody};
use md5::{Digest, Md5};
use percent_encoding::utf8_percent_encode;
use quick_xml::escape::escape;
use serde::Deserialize;
use weirgate_auth::query::COMPONENT;
use weirgate_engine::{DataKey, Direction, Error, MayRead, ObjectReader, ReadTarget, Whole};
use weirgate_model::bounds::{MIB, PARTS, REPLICA_COMPLETION_SECONDS};
use weirgate_model::outbox::OutboxTask;
use weirgate_model::swift::Manifest;
use weirgate_model::{Bucket, Object, Timestamp};

use super::Replicator;
use super::amend::{amendments, aspects_set, retention_in_words};
use super::names::is_at_risk;
use super::presence::Presence;
use super::remote::{Failure, S3Request, read_xml};
use crate::outcome::{Fault, Outcome};

/// An object that came whole and is larger than this goes in parts.
const LARGEST_WHOLE: u64 = 64 * MIB;
const PART: u64 = 16 * MIB;

/// Some stores put the parts together before they answer.
const COMPLETION_TIMEOUT: Duration = Duration::from_secs(REPLICA_COMPLETION_SECONDS);

/// Copied along with the headers that start with `content-`.
const COPIED_HEADERS: [&str; 3] = ["cache-control", "expires", "x-amz-website-redirect-location"];

#[derive(Deserialize)]
pub(super) struct Initiated {
    #[serde(rename = "UploadId")]
    pub id: String,
    #[serde(rename = "Key")]
    pub key: Option<String>,
}

#[derive(Deserialize)]
struct Completed {
    #[serde(rename = "ETag")]
    _etag: String,
}

struct Transfer<'a> {
    replicator: &'a Replicator,
    may_read: &'a MayRead<'a>,
    key: &'a str,
    /// A Swift manifest is sent as the data that it stands for.
    object: &'a Whole<'a>,
    data_key: Option<DataKey>,
    as_of: Timestamp,
}

/// Whether its replica gets the same ETag.
pub(super) fn keeps_etag(object: &Object) -> bool {
    let is_recut = object.etag.parts == 0 && object.size > LARGEST_WHOLE;
    !is_recut && object.attributes.manifest.is_none() && object.attributes.encryption.is_none()
}

impl Replicator {
    pub(super) async fn copy(
        &self,
        key: &str,
        object: &Object,
        as_of: Timestamp,
    ) -> Result<Outcome, Failure> {
        let rights = self.rights().await?;
        rights.check_copy(key, object)?;
        let may_read = &|bucket: &Bucket, read_target: ReadTarget| rights.may_read(bucket, read_target);
        let data_key = self.engine.crypto().data_key(object.attributes.encryption.as_ref(), None).await?;
        self.engine.outbox().watch_segments(&self.source, key, object).await?;
        // Segments that have expired are kept for this.
        let whole = self.engine.objects().whole_at(&self.source, object, Timestamp::EPOCH, may_read).await;
        let is_dynamic = matches!(object.attributes.manifest, Some(Manifest::Dynamic { .. }));
        let checked = match &whole {
            Ok(whole) if is_dynamic && !whole.has_segments() => {
                Err(Error::BrokenManifest("it has no segments yet".into()))
            }
            Ok(whole) if whole.sum().is_some() => {
                self.engine
                    .objects()
                    .check_segments(&self.source, object, 0..whole.size, Timestamp::EPOCH, &|_, _| true)
                    .await
            }
            outcome => outcome.as_ref().map(drop).map_err(Error::clone),
        };
        if let Err(broken @ (Error::BrokenManifest(_) | Error::NoSuchObject)) = checked {
            return self.pass_over(key, object, broken).await;
        }
        let whole = whole?;
        match (Transfer { replicator: self, may_read, key, object: &whole, data_key, as_of }).run().await {
            Ok(()) => {
                if is_dynamic {
                    self.pacing.note_copy(key, object.sequence);
                }
                Ok(Outcome::Sent)
            }
            // The version was replaced while it was being sent.
            Err(_) if self.version(key, object.sequence).await?.is_none() => Ok(Outcome::Obsolete),
            Err(failure) => Err(failure),
        }
    }

    /// A manifest that lacks segments has no data to lose, so nothing waits for it.
    async fn pass_over(&self, key: &str, manifest: &Object, why: Error) -> Result<Outcome, Failure> {
        if manifest.has_expired(self.engine.clock().trusted_now()) {
            return self.give_up(key, manifest).await;
        }
        if manifest.sum().is_some() {
            self.engine.objects().release_segments(&self.source, manifest).await?;
        }
        Err(why.into())
    }
}

impl Transfer<'_> {
    async fn run(&self) -> Result<(), Failure> {
        let Self { replicator, key, object, .. } = *self;
        if is_at_risk(key) {
            replicator.check_name(key, self.start_of_upload().await?).await?;
        }
        let presence =
            if object.trail.replica { replicator.presence(key, object).await? } else { Presence::Lacking };
        if let Presence::Lacking = presence {
            self.send().await?;
        }
        if is_at_risk(key) {
            replicator.check_stored(key).await?;
        }
        // A destination that had the version already has not taken its tags or lock from this copy.
        let aspects = match presence {
            Presence::Equal if object.trail.amended.is_empty() => aspects_set(object, self.as_of),
            _ => amendments(object),
        };
        match replicator.amend(key, object, None, &aspects).await {
            Err(failure) if failure.is("NoSuchKey") => Ok(()),
            outcome => outcome,
        }
    }

    async fn start_of_upload(&self) -> Result<S3Request, Error> {
        self.describe(S3Request::new(Method::POST, self.key).parameter("uploads", "")).await
    }

    async fn send(&self) -> Result<(), Failure> {
        let size = self.object.size;
        let mut pieces = Vec::new();
        let mut start = 0;
        let is_own = !self.object.is_large();
        let etag_is_md5 = is_own && !self.object.attributes.has_keyed_etag();
        // The same parts give the same ETag.
        for part in
            if is_own { self.replicator.engine.objects().parts_of(self.object).await? } else { Vec::new() }
        {
            pieces.push((start..start + part.size, etag_is_md5.then_some(part.etag.md5)));
            start += part.size;
        }
        if pieces.is_empty() && size > LARGEST_WHOLE {
            let part = PART.max(size.div_ceil(PARTS.into()));
            pieces
                .extend((0..size).step_by(part as usize).map(|start| (start..size.min(start + part), None)));
        }
        if !pieces.is_empty() {
            return self.in_parts(pieces).await;
        }
        let call = self.describe(S3Request::new(Method::PUT, self.key)).await?;
        let md5 = if etag_is_md5 { self.object.etag.md5 } else { self.digest(0..size).await? };
        self.send_data(call, 0..size, md5).await.map(drop)
    }

    async fn in_parts(&self, pieces: Vec<(Range<u64>, Option<[u8; 16]>)>) -> Result<(), Failure> {
        let Replicator { engine, remote, queue, .. } = self.replicator;
        let start = self.start_of_upload().await?;
        let Initiated { id, .. } = read_xml(&remote.send(start).await?)?;
        // It stays queued if this fails or the gateway dies, so no parts are left to fill the destination.
        let abort =
            engine.outbox().queue_first(*queue, self.key, OutboxTask::Abort { upload: id.clone() }).await?;

        let mut document = String::from("<CompleteMultipartUpload>");
        for (number, (range, md5)) in (1..).zip(pieces) {
            let md5 = match md5 {
                Some(md5) => md5,
                None => self.digest(range.clone()).await?,
            };
            let call =
                S3Request::new(Method::PUT, self.key).parameter("partNumber", &u16::to_string(&number));
            let etag = self.send_data(call.parameter("uploadId", &id), range, md5).await?;
            _ = write!(
                document,
                "<Part><PartNumber>{number}</PartNumber><ETag>{}</ETag></Part>",
                escape(&etag)
            );
        }
        let complete = S3Request::new(Method::POST, self.key).parameter("uploadId", &id).made_at(self.as_of);
        let complete =
            complete.document(document + "</CompleteMultipartUpload>").with_idle_timeout(COMPLETION_TIMEOUT);
        read_xml::<Completed>(&remote.send(complete).await?)?;
        Ok(self.replicator.mark_done(abort).await?)
    }

    /// Adds the headers that say what the object is.
    async fn describe(&self, mut call: S3Request) -> Result<S3Request, Error> {
        let attributes = &self.object.attributes;
        let Replicator { engine, source, .. } = self.replicator;
        let is_encrypted = engine.objects().has_encrypted_data(source, self.object, self.may_read).await?;
        let is_copied = |name: &str| name.starts_with("content-") || COPIED_HEADERS.contains(&name);
        for (name, value) in attributes.headers.iter().filter(|(name, _)| is_copied(name)) {
            call = call.header(name, value);
        }
        for (name, value) in &attributes.metadata {
            call = call.header(&format!("x-amz-meta-{name}"), value);
        }
        if !attributes.tags.is_empty() {
            let pair = |(name, value): (&String, &String)| {
                format!("{}={}", utf8_percent_encode(name, COMPONENT), utf8_percent_encode(value, COMPONENT))
            };
            call = call.header("x-amz-tagging", Vec::from_iter(attributes.tags.iter().map(pair)).join("&"));
        }
        if let Some(retention) = attributes.lock.retention.filter(|kept| kept.until > engine.now()) {
            let (mode, until) = retention_in_words(retention);
            call = call
                .header("x-amz-object-lock-mode", mode)
                .header("x-amz-object-lock-retain-until-date", until);
        }
        if attributes.lock.legal_hold == Some(true) {
            call = call.header("x-amz-object-lock-legal-hold", "ON");
        }
        let rule = self.replicator.rule(self.key, self.object);
        if let Some(class) =
            rule.and_then(|rule| rule.storage_class.as_ref()).or(attributes.storage_class.as_ref())
        {
            call = call.header("x-amz-storage-class", class);
        }
        let call = match (is_encrypted, rule.and_then(|rule| rule.encryption_key.as_ref())) {
            (false, _) => call,
            (true, None) => call.header("x-amz-server-side-encryption", "AES256"),
            (true, Some(key)) => call
                .header("x-amz-server-side-encryption", "aws:kms")
                .header("x-amz-server-side-encryption-aws-kms-key-id", key),
        };
        Ok(call.made_at(self.as_of))
    }

    /// Returns the ETag that the destination gives.
    async fn send_data(&self, call: S3Request, range: Range<u64>, md5: [u8; 16]) -> Result<String, Failure> {
        let length = range.end - range.start;
        let unreadable = Arc::new(OnceLock::<Error>::new());
        let Replicator { engine, source, .. } = self.replicator;
        let now = engine.buckets().bucket(&source.address).await?;
        let shaper = engine.rates().shaper(&source.owner, now.as_ref().unwrap_or(source)).await?;
        let state = (self.read(range).await?, shaper, Bytes::new(), unreadable.clone());
        let pieces = try_unfold(state, |(mut reader, mut shaper, mut read, unreadable)| async move {
            if read.is_empty() {
                match reader.next().await {
                    Ok(Some(next)) => read = next,
                    Ok(None) => return Ok(None),
                    Err(error) => {
                        return Err(std::io::Error::other(unreadable.get_or_init(|| error).clone()));
                    }
                }
            }
            let piece = shaper.take(Direction::Out, &mut read).await;
            Ok(Some((Frame::data(piece), (reader, shaper, read, unreadable))))
        });
        let streamed = (length > MIB).then(|| self.replicator.last_streamed.clone());
        let pieces =
            pieces.inspect(move |_| streamed.iter().for_each(|time| *time.lock() = Some(Instant::now())));
        let sent = self
            .replicator
            .remote
            .send(call.stream(BodyExt::boxed_unsync(StreamBody::new(pieces)), length, md5))
            .await;
        if let Some(error) = unreadable.get() {
            return Err(error.clone().into());
        }
        let reply = sent?;
        let etag = reply.headers().get(http::header::ETAG).and_then(|etag| etag.to_str().ok());
        let etag = etag
            .ok_or_else(|| Fault::Down("the endpoint does not answer as S3 does: it gave no ETag".into()));
        Ok(etag.map_err(Failure::Other)?.to_owned())
    }

    async fn digest(&self, range: Range<u64>) -> Result<[u8; 16], Error> {
        let mut reader = self.read(range).await?;
        let mut md5 = Md5::new();
        while let Some(piece) = reader.next().await? {
            md5.update(&piece);
            tokio::task::yield_now().await;
        }
        Ok(md5.finalize().into())
    }

    async fn read(&self, range: Range<u64>) -> Result<ObjectReader, Error> {
        let Replicator { engine, source, .. } = self.replicator;
        engine.objects().read_whole(source, self.object, range, self.data_key.clone(), self.may_read).await
    }
}
