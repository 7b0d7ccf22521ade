//! Checking, scrubbing, backing up and restoring, the master key, and data from earlier releases.

mod backup;
mod check;
mod formats;
pub mod installation;
mod master_key;
mod scrub;
pub mod support;
