//! Changes that reach across the services: deleting users and buckets, handing buckets over, and setting
//! quotas and limits.

mod buckets;
mod closure;
mod purge;
mod scope;
mod users;

pub use purge::PurgeTarget;
pub use scope::Scope;
