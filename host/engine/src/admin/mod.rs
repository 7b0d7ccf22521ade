//! Changes that reach across the services: deleting users and buckets, handing buckets over, and setting
//! quotas and limits.

mod buckets;
mod scope;
mod users;

pub use scope::Scope;
