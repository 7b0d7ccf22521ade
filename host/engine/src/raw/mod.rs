//! The records under the engine's rules, for maintenance and tests. No protocol or plugin may use this module.

mod txn;

pub use txn::RawTxn;
pub use weirgate_store::{Key, KeyRange, KeyReader, Space};
