//! The memory that a request's body and its reply take. It is reserved before they are let through.

use std::sync::Arc;

use bytes::Bytes;
use weirgate_api::{Body, Code, Error, Payload, Result};
use weirgate_engine::Engine;
use weirgate_model::{Operation, bounds};

use crate::limiter::{MemoryPermit, Slot};

/// What fits in the buffers that every connection has.
const FREE_BYTES: usize = 16 << 10;
/// The blob store's buffers for one download, with those of its connection.
const DOWNLOAD_BYTES: usize = 768 << 10;
/// A document is held as it came, as a tree, and as what it means.
const DOCUMENT_COPIES: usize = 4;

pub fn of_request(engine: &Engine, operation: Operation, buffers_upload: bool, payload: &Payload) -> usize {
    use Operation::*;
    let length = payload.length().map(|length| usize::try_from(length).unwrap_or(usize::MAX));
    let document = length.map_or(bounds::XML_BYTES, |length| length.min(bounds::XML_BYTES));
    let upload = engine.objects().upload_buffer_bytes();
    match operation {
        _ if buffers_upload => document * DOCUMENT_COPIES,
        // A buffer that grows may be twice as long as what it holds.
        PutObject | PostObject | UploadPart => {
            length.map_or(upload, |length| length.saturating_mul(2).min(upload))
        }
        CopyObject | UploadPartCopy => upload + DOWNLOAD_BYTES,
        _ => document * DOCUMENT_COPIES,
    }
}

pub fn reserve(slot: &Arc<Slot>, bytes: usize) -> Result<Option<MemoryPermit>> {
    (bytes > FREE_BYTES).then(|| slot.reserve(bytes).ok_or_else(no_memory)).transpose()
}

/// Only a read can be refused this late, since any other request has had its effect.
pub fn reserve_for_reply(slot: &Arc<Slot>, body: &Body, is_read: bool) -> Result<Option<MemoryPermit>> {
    let bytes = body.first.len().max(body.length.min(DOWNLOAD_BYTES as u64) as usize);
    if is_read { reserve(slot, bytes) } else { Ok((bytes > FREE_BYTES).then(|| slot.overdraw(bytes))) }
}

fn no_memory() -> Error {
    let why = "the gateway has no memory to spare for another transfer; try again";
    Code::SlowDown.because(why).with_header("retry-after", "1")
}

/// Keeps `permit` until the connection has sent `last` and let go of it.
pub fn held_until_sent(last: Bytes, permit: MemoryPermit) -> Bytes {
    struct Held {
        last: Bytes,
        _permit: MemoryPermit,
    }

    impl AsRef<[u8]> for Held {
        fn as_ref(&self) -> &[u8] {
            &self.last
        }
    }

    Bytes::from_owner(Held { last, _permit: permit })
}
