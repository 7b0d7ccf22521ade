//! What a quota or limits are set on, as a path names it.

use weirgate_sdk::{Error, Result, customers};

/// A user is here by their id.
pub enum Target {
    User(String),
    BucketsOf(String),
    Bucket(String),
    DefaultUser,
    DefaultBucket,
    Anonymous,
}

/// No user's id holds a colon.
pub fn find(target: &str) -> Result<Target> {
    Ok(match target.split_once(':').unwrap_or(("user", target)) {
        ("user", name) => Target::User(customers::find_customer(name)?.id),
        ("buckets-of", name) => Target::BucketsOf(customers::find_customer(name)?.id),
        ("bucket", name) => Target::Bucket(name.into()),
        ("default", "users" | "user") => Target::DefaultUser,
        ("default", "buckets" | "bucket") => Target::DefaultBucket,
        ("default", "anonymous") => Target::Anonymous,
        _ => {
            return Err(Error::invalid(
                "A target is a user, bucket:NAME, buckets-of:USER, default:users, default:buckets \
                 or default:anonymous.",
            ));
        }
    })
}
