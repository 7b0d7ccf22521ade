//! What the ostor plugins share: how a request names its user or bucket, and how numbers and keys are written.
//!
//! Errors need nothing here. The gateway gives them S3's shape and ostor's `x-amz-err-*` headers.

mod amount;
mod keys;
mod target;

pub use amount::{scaled, whole};
pub use keys::{Account, KeyPair, key_pairs, keys_of};
pub use target::{named_subject, named_user, one_of, optional_user, required};
