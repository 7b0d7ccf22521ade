//! Users, buckets, objects, limits and usage: plain types and the rules that need nothing else.
//!
//! This crate does no I/O. Types that implement [`Record`] are stored, field by field in order,
//! so a field is only ever added, and marked with [`Since`].

pub mod acl;
pub mod amount;
pub mod audit;
pub mod bounds;
mod bucket;
pub mod changes;
mod checksum;
mod closure;
mod cors;
pub mod iam;
mod idle_timeout;
mod inline_policies;
mod inner_id;
pub mod lifecycle;
mod limits;
mod lock;
pub mod logging;
pub mod mfa;
mod names;
pub mod notification;
mod object;
mod operation;
pub mod outbox;
mod overhead;
mod partial;
mod quota;
mod reach;
mod record;
pub mod replication;
pub mod schedule;
mod secret;
mod settings;
pub mod swift;
mod tally;
pub mod text;
mod time;
pub mod trigger;
mod upload;
pub mod usage;
mod user;
pub mod website;

pub use bucket::{Bucket, BucketId, BucketPolicy, Ownership, PublicAccessBlock, Versioning};
pub use checksum::{Algorithm, Checksum, Hasher, ObjectChecksum};
pub use closure::Closure;
pub use cors::CorsRule;
pub use idle_timeout::IdleTimeout;
pub use inner_id::{DeletedUser, InnerId};
pub use limits::{LimitClass, Limits, PerMinute};
pub use lock::{DefaultRetention, Lock, LockConfig, Retention, RetentionCap, RetentionMode, RetentionPeriod};
pub use names::{AccessKeyId, BucketAddress, Email, Invalid, ObjectKey, UserId};
pub use object::{
    Attributes, BlobId, CONTENT_HEADERS, Content, ETag, Encryption, KeySource, Object, ObjectHead, Summary,
    Superseded, Tags, VersionId, add_tag,
};
pub use operation::{Needs, Operation};
pub use overhead::Overhead;
pub use partial::Partial;
pub use quota::{Bounds, Quota};
pub use reach::Reach;
pub use record::{FORMAT, Record, RecordError, Since, format_of};
pub use secret::{Sealed, Secret};
pub use settings::{Defaults, Settings};
pub use tally::{Change, Exceeded, Tally};
pub use time::{Clock, ManualClock, SystemClock, Timestamp};
pub use upload::{Part, PartList, Upload, UploadId};
pub use user::{CapRights, Key, KeyHolder, KeyKind, Subuser, SubuserAccess, User, Verb};
