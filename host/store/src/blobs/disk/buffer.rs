//! Buffers for long reads. They are used again, which spares clearing each before the kernel fills it.

use bytes::Bytes;
use parking_lot::Mutex;

use crate::BLOCK;

/// The most that one read takes.
pub const RUN: usize = 4 * BLOCK;
/// How many wait to be used again.
const SPARE: usize = 16;

static SPARES: Mutex<Vec<Vec<u8>>> = Mutex::new(Vec::new());

/// It may hold the bytes of an earlier read, so all of it has to be overwritten.
pub fn take(length: usize) -> Vec<u8> {
    let spare = if length == RUN { SPARES.lock().pop() } else { None };
    spare.unwrap_or_else(|| vec![0; length])
}

/// The buffer comes back when the last of its bytes is dropped.
pub fn into_bytes(buffer: Vec<u8>) -> Bytes {
    if buffer.len() == RUN { Bytes::from_owner(Pooled(buffer)) } else { buffer.into() }
}

struct Pooled(Vec<u8>);

impl AsRef<[u8]> for Pooled {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl Drop for Pooled {
    fn drop(&mut self) {
        let mut spares = SPARES.lock();
        if spares.len() < SPARE {
            spares.push(std::mem::take(&mut self.0));
        }
    }
}
