use weirgate_model::{Exceeded, Invalid, RecordError, bounds};
use weirgate_store::{Key, KeyReader};

const OVERHEAD: &str =
    "bytes of overhead (delete markers, unfinished uploads, metadata, configuration and queued events)";

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The text of each but `Storage` is fit to show to the caller.
#[derive(Debug, Clone, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error("too many other requests are changing the same thing; try again")]
    Conflict,
    /// The administrator may see this, and may not do this to it.
    #[error("{0}")]
    Denied(&'static str),
    /// By a policy or a guard.
    #[error("{0}")]
    Refused(String),
    #[error("this reseller still has customers; delete them, or move them to another reseller, first")]
    HasCustomers,

    #[error("there is no such user")]
    NoSuchUser,
    #[error("the user, or the bucket's owner, has been suspended or deleted")]
    Suspended,
    #[error("a user with this id exists")]
    UserExists,
    #[error("buckets of a deleted user still carry this id; give them a new owner or remove them first")]
    UserIdHasBuckets,

    #[error("another user has this email address")]
    EmailExists,
    #[error("another user has this access key")]
    KeyExists,
    #[error("another account has this id or name")]
    AccountExists,
    #[error("there is a {0} already")]
    EntityExists(String),
    #[error("{0}")]
    EntityInUse(String),
    #[error("the role has policies; delete or detach them first")]
    RoleInUse,
    #[error("{0}")]
    IamLimit(String),
    #[error("the user has no MFA token with this serial")]
    NoSuchMfaToken,
    #[error("the user has an MFA token with this serial")]
    MfaTokenExists,
    #[error(transparent)]
    MfaRefused(weirgate_model::mfa::Refusal),

    #[error("there is no such bucket")]
    NoSuchBucket,
    #[error("a bucket with this name exists")]
    BucketExists,
    #[error("the bucket is not empty")]
    BucketNotEmpty,
    #[error("the user may have at most {0} buckets")]
    TooManyBuckets(u64),

    #[error("there is no such object")]
    NoSuchObject,
    #[error("there is no such version")]
    NoSuchVersion,
    /// Its data was collected between the look-up and the read. Look it up again.
    #[error("the object's data is missing")]
    DataGone,
    #[error("the object does not meet the request's condition")]
    PreconditionFailed,
    #[error("the version is protected by object lock")]
    Locked,
    /// A purge cannot finish. The text names what object lock keeps.
    #[error("{0}")]
    Retained(String),
    #[error("the data is larger than the limit of {0} bytes")]
    TooLarge(u64),
    #[error("the large object cannot be read: {0}")]
    BrokenManifest(String),
    #[error("reading a large object takes the right to read its segments")]
    SegmentsDenied,

    #[error("there is no such upload; it may have been completed or aborted")]
    NoSuchUpload,
    #[error("part {0} was not uploaded, or its ETag or checksum differs")]
    InvalidPart(u16),
    #[error("the parts are not in ascending order")]
    InvalidPartOrder,
    #[error("part {0} is smaller than {least} bytes, and is not the last", least = bounds::LEAST_PART_BYTES)]
    PartTooSmall(u16),
    #[error("the checksum of the object differs from the one that was given")]
    ChecksumMismatch,

    #[error("the object is encrypted with the customer's key, and the request gives none, or another")]
    WrongCustomerKey,
    #[error("there is no encryption key named '{0}'")]
    NoSuchEncryptionKey(String),
    #[error("the key service does not let the gateway use the key '{0}'")]
    EncryptionKeyRefused(String),
    /// A service that the request depends on is down, slow or not set up.
    #[error("{0}")]
    Unavailable(String),

    #[error("the {scope}'s quota of {most} {unit} would be exceeded")]
    QuotaExceeded { scope: &'static str, most: u64, unit: &'static str },
    #[error("the request rate is over its limit")]
    SlowDown,
    #[error("the gateway's disk is full or nearly so, and has no room for this write; deleting makes room")]
    DiskFull,

    #[error(transparent)]
    Storage(weirgate_store::Error),
}

impl Error {
    /// A name that never changes, for plugins to match on.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Invalid(_) => "invalid",
            Self::Conflict | Self::HasCustomers => "conflict",
            Self::Denied(_) | Self::Refused(_) => "denied",
            Self::NoSuchUser => "no-such-user",
            Self::UserExists | Self::UserIdHasBuckets => "user-exists",

            Self::EmailExists => "email-exists",
            Self::KeyExists => "key-exists",
            Self::AccountExists => "account-exists",
            Self::EntityExists(_) => "entity-exists",
            Self::EntityInUse(_) => "entity-in-use",
            Self::RoleInUse => "role-in-use",
            Self::IamLimit(_) => "too-many",
            Self::NoSuchMfaToken => "no-such-mfa-token",
            Self::MfaTokenExists => "mfa-token-exists",
            Self::MfaRefused(_) => "denied",
            Self::NoSuchBucket => "no-such-bucket",
            Self::BucketExists => "bucket-exists",
            Self::BucketNotEmpty => "bucket-not-empty",
            Self::TooManyBuckets(_) => "too-many-buckets",
            Self::NoSuchObject => "no-such-object",
            Self::NoSuchVersion => "no-such-version",
            Self::PreconditionFailed => "precondition-failed",
            Self::Locked | Self::Retained(_) => "locked",
            Self::TooLarge(_) => "too-large",
            Self::BrokenManifest(_) => "broken-manifest",
            Self::SegmentsDenied | Self::Suspended => "denied",
            Self::NoSuchUpload => "no-such-upload",
            Self::InvalidPart(_) => "invalid-part",
            Self::InvalidPartOrder => "invalid-part-order",
            Self::PartTooSmall(_) => "part-too-small",
            Self::ChecksumMismatch => "checksum-mismatch",
            Self::WrongCustomerKey => "wrong-customer-key",
            Self::NoSuchEncryptionKey(_) => "no-such-encryption-key",
            Self::EncryptionKeyRefused(_) => "denied",
            Self::Unavailable(_) => "unavailable",
            _ if self.is_outage() => "unavailable",
            Self::QuotaExceeded { .. } => "quota-exceeded",
            Self::DiskFull => "storage-full",
            Self::SlowDown => "slow-down",
            Self::DataGone | Self::Storage(_) => "internal",
        }
    }

    /// Whether a server that the storage is on cannot be reached.
    pub fn is_outage(&self) -> bool {
        matches!(self, Self::Storage(weirgate_store::Error::Unavailable(_)))
    }

    /// The error for a tally that would pass `bound`.
    pub(crate) fn out_of_bounds(tally: &Key, bound: Exceeded) -> Self {
        let (most, unit) = match bound {
            Exceeded::Bytes(most) => (most, "bytes"),
            Exceeded::Objects(most) => (most, "objects"),
        };
        match KeyReader::new(tally.as_bytes()).text().as_deref() {
            Ok("buckets") => Self::TooManyBuckets(most),
            Ok("user-overhead") => Self::QuotaExceeded { scope: "user", most, unit: OVERHEAD },
            Ok("bucket-overhead") => Self::QuotaExceeded { scope: "bucket", most, unit: OVERHEAD },
            Ok("customers") => Invalid(format!("a reseller may have at most {most} customers")).into(),
            Ok("with-customers") => Self::QuotaExceeded { scope: "reseller", most, unit },
            Ok("with-customers-overhead") => Self::QuotaExceeded { scope: "reseller", most, unit: OVERHEAD },
            Ok("bucket") => Self::QuotaExceeded { scope: "bucket", most, unit },
            _ => Self::QuotaExceeded { scope: "user", most, unit },
        }
    }

    pub fn damaged(detail: &str) -> Self {
        Self::Storage(weirgate_store::Error::Damaged(detail.into()))
    }

    pub fn unusable(advice: String) -> Self {
        Self::Storage(weirgate_store::Error::Unusable(advice))
    }
}

impl From<weirgate_store::Error> for Error {
    fn from(error: weirgate_store::Error) -> Self {
        match error {
            weirgate_store::Error::Conflict => Self::Conflict,
            weirgate_store::Error::BlobGone => Self::DataGone,
            weirgate_store::Error::OutOfBounds { tally, bound } => Self::out_of_bounds(&tally, bound),
            full if full.is_full() => Self::DiskFull,
            other => Self::Storage(other),
        }
    }
}

impl From<RecordError> for Error {
    fn from(error: RecordError) -> Self {
        Self::Storage(error.into())
    }
}

impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        Self::Storage(error.into())
    }
}
