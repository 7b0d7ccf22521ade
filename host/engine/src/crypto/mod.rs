//! Encryption at rest: each object's data key, and the keys that seal those.

mod encryption;
mod key_service;
pub mod sealing;

use crate::Engine;
pub use encryption::encrypted_size;
pub use encryption::{CustomerKey, DataKey, KeyChoice, PlainKey};
pub(crate) use encryption::{Decryptor, Encryptor};
pub use key_service::KeyService;

/// The keys that objects are encrypted with.
#[derive(Clone, Copy)]
pub struct Crypto<'a> {
    pub(crate) engine: &'a Engine,
}
