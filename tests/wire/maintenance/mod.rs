//! Checking, scrubbing, backing up and restoring, the master key, and data from earlier releases.

mod backup;
mod check;
mod damage;
pub mod formats;
mod health;
pub mod installation;
mod master_key;
mod partial_restore;
mod resellers;
mod scrub;
pub mod support;
