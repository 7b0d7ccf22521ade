//! How long work reports its progress.

/// What long work tells its caller as it goes.
#[derive(Debug)]
pub enum Event {
    /// So many more records are done.
    Records(u64),
    /// The data to go through is about this long.
    Total(u64),
    /// So many more of those bytes are done.
    Bytes(u64),
    /// Something could not be copied.
    Damage(String),
}
