//! The memory that a request's body and its reply take. It is claimed before they are let through.

use std::sync::Arc;

use bytes::Bytes;
use weirgate_model::{Operation, bounds};
use weirgate_s3::{Body, Call, Code, Error, Payload, Result};

use crate::serve::crowd::{Claim, Seat};

/// What fits in the buffers that every connection has.
const FREE_BYTES: usize = 16 << 10;
/// The blob store's buffers for one download, with those of its connection.
const DOWNLOAD_BYTES: usize = 768 << 10;
/// A document is held as it came, as a tree, and as what it means.
const DOCUMENT_COPIES: usize = 4;

pub fn for_request(seat: &Arc<Seat>, call: &Call, payload: &Payload) -> Result<Option<Claim>> {
    use Operation::*;
    let length = payload.length().map(|length| usize::try_from(length).unwrap_or(usize::MAX));
    let document = length.map_or(bounds::XML_BYTES, |length| length.min(bounds::XML_BYTES));
    let upload = call.engine.objects().upload_buffer_bytes();
    let bytes = match call.operation {
        _ if call.request.query.has("multipart-manifest") => document * DOCUMENT_COPIES,
        // A buffer that grows may be twice as long as what it holds.
        PutObject | PostObject | UploadPart => {
            length.map_or(upload, |length| length.saturating_mul(2).min(upload))
        }
        CopyObject | UploadPartCopy => upload + DOWNLOAD_BYTES,
        _ => document * DOCUMENT_COPIES,
    };
    (bytes > FREE_BYTES).then(|| seat.claim(bytes).ok_or_else(no_room)).transpose()
}

/// Only a read can be refused this late, since any other request has had its effect.
pub fn for_reply(seat: &Arc<Seat>, body: &Body, is_read: bool) -> Result<Option<Claim>> {
    let bytes = body.first.len().max(body.length.min(DOWNLOAD_BYTES as u64) as usize);
    match bytes {
        ..=FREE_BYTES => Ok(None),
        _ if is_read => seat.claim(bytes).ok_or_else(no_room).map(Some),
        _ => Ok(Some(seat.overdraw(bytes))),
    }
}

fn no_room() -> Error {
    let why = "the gateway has no memory to spare for another transfer; try again";
    Code::SlowDown.because(why).with_header("retry-after", "1")
}

/// Keeps `claim` until the connection has sent `last` and let go of it.
pub fn held_until_sent(last: Bytes, claim: Claim) -> Bytes {
    struct Held {
        last: Bytes,
        _claim: Claim,
    }

    impl AsRef<[u8]> for Held {
        fn as_ref(&self) -> &[u8] {
            &self.last
        }
    }

    Bytes::from_owner(Held { last, _claim: claim })
}
