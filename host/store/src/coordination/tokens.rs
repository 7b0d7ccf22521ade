//! Requests to the token buckets that hold a rate limit for all gateways together, and their answers.

pub struct Refill {
    /// A bucket starts full, the first time that it is named.
    pub name: Vec<u8>,
    /// Tokens a second.
    pub rate: f64,
    pub capacity: f64,
    /// Taken whether they are there or not; below 0, given back.
    pub owed: i64,
    /// Taken as far as they are there.
    pub wanted: u64,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Refilled {
    pub granted: u64,
    /// Below 0, the bucket is in debt.
    pub remaining: f64,
}
