//! A replica may be on its way back to where it came from. It must neither be written there again, nor
//! replace something newer.

use http::header::{CONTENT_LENGTH, ETAG, LAST_MODIFIED};
use http::{Method, StatusCode};
use weirgate_auth::date;
use weirgate_model::replication::WRITTEN_HEADER;
use weirgate_model::{Object, Timestamp};

use super::Replicator;
use super::remote::{Failure, S3Request};

pub(super) enum Presence {
    /// The destination has nothing, or something older.
    Lacking,
    /// It has this very version.
    Same,
    /// It has the same data and metadata.
    Equal,
}

impl Replicator {
    pub(super) async fn presence(&self, key: &str, replica: &Object) -> Result<Presence, Failure> {
        let reply = match self.remote.send(S3Request::new(Method::HEAD, key).made_at(replica.written())).await
        {
            Err(Failure::Answered { status: StatusCode::NOT_FOUND, .. }) => return Ok(Presence::Lacking),
            // The first is what an object under SSE-C gets.
            Err(Failure::Answered { status: StatusCode::BAD_REQUEST | StatusCode::FORBIDDEN, .. })
                if self.remote.is_up().await =>
            {
                return Err(Failure::refused(
                    "the destination may have a newer object: it is under SSE-C, or the key lacks s3:GetObject \
                     or s3:ListBucket",
                ));
            }
            outcome => outcome?,
        };
        let header = |name: &str| reply.headers().get(name);
        let text = |name: &str| header(name).and_then(|value| value.to_str().ok());
        let written = text(WRITTEN_HEADER).and_then(|micros| micros.parse().ok()).map(Timestamp::from_micros);
        if written == Some(replica.written()) {
            return Ok(Presence::Same);
        }
        let has = |name: &str, value: &[u8]| header(name).is_some_and(|found| found == value);
        let attributes = &replica.attributes;
        let etag = text(ETAG.as_str()).unwrap_or_default();
        // Format 1 knows only when a replica arrived, which is after its original was written. So it replaces
        // only what plainly has other data, and has nothing left to send.
        let is_untimed = replica.trail.written.is_none();
        let is_comparable = replica.etag.parts == 0 && !etag.contains('-');
        let has_same_size = has(CONTENT_LENGTH.as_str(), replica.size.to_string().as_bytes());
        if (replica.etag.is(etag) || (is_untimed && !is_comparable && has_same_size))
            && attributes.metadata.iter().all(|(name, value)| has(&format!("x-amz-meta-{name}"), value))
            && attributes.headers.iter().all(|(name, value)| has(name, value))
        {
            return Ok(Presence::Equal);
        }
        if is_untimed
            && (!is_comparable || matches!(text("x-amz-replication-status"), Some("PENDING" | "FAILED")))
        {
            return Err(Failure::refused("the destination has another object, which may be the newer one"));
        }
        match written.or_else(|| text(LAST_MODIFIED.as_str()).and_then(date::parse)) {
            Some(time) if time > replica.written() => Err(Failure::Superseded),
            _ => Ok(Presence::Lacking),
        }
    }
}
