//! The errors of all protocols, under S3's codes.

use http::{HeaderMap, HeaderValue, StatusCode};
use weirgate_model::Invalid;

pub type Result<T, E = Error> = std::result::Result<T, E>;

macro_rules! codes {
    ($($status:literal: $($name:ident)*;)*) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub enum Code { $($($name,)*)* }

        impl Code {
            pub fn name(self) -> &'static str {
                match self { $($(Self::$name => stringify!($name),)*)* }
            }

            pub fn status(self) -> StatusCode {
                let status = match self { $($(Self::$name)|* => $status,)* };
                StatusCode::from_u16(status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR)
            }
        }
    };
}

codes! {
    400: AccessControlListNotSupported AuthorizationHeaderMalformed AuthorizationQueryParametersError BadDigest
         BadRequest EntityTooLarge EntityTooSmall IncompleteBody InvalidAction InvalidArgument
         InvalidBucketAclWithObjectOwnership
         InvalidBucketName InvalidDigest InvalidEncryptionAlgorithmError InvalidLocationConstraint InvalidPart
         InvalidPartOrder InvalidPolicyDocument InvalidRequest InvalidRetentionPeriod InvalidStorageClass InvalidTag
         InvalidURI KeyTooLongError MalformedACLError MalformedPOSTRequest MalformedPolicy MalformedTrailerError
         MalformedXML MaxMessageLengthExceeded MaxPostPreDataLengthExceeded MetadataTooLarge RequestTimeout
         TooManyBuckets UnresolvableGrantByEmailAddress XAmzContentSHA256Mismatch;
    400: ExpiredToken ExpiredTokenException InvalidIdentityToken InvalidToken MalformedPolicyDocument
         PackedPolicyTooLarge ValidationError;
    403: AccessDenied AccessForbidden InvalidAccessKeyId QuotaExceeded RequestTimeTooSkewed SignatureDoesNotMatch
         UserSuspended;
    404: NoSuchBucket NoSuchBucketPolicy NoSuchCORSConfiguration NoSuchKey NoSuchLifecycleConfiguration
         NoSuchObjectLockConfiguration NoSuchPublicAccessBlockConfiguration NoSuchTagSet NoSuchUpload NoSuchUser
         NoSuchVersion NoSuchWebsiteConfiguration ObjectLockConfigurationNotFoundError OwnershipControlsNotFoundError
         ServerSideEncryptionConfigurationNotFoundError;
    405: MethodNotAllowed;
    409: BucketAlreadyExists BucketNotEmpty InvalidBucketState InvalidObjectState OperationAborted;
    411: MissingContentLength;
    412: PreconditionFailed;
    416: InvalidRange;
    500: InternalError;
    501: NotImplemented;
    503: IDPCommunicationError ServiceUnavailable SlowDown;
    507: InsufficientCapacity;
}

impl Code {
    pub fn because(self, message: impl Into<String>) -> Error {
        Error { code: self, message: message.into(), headers: Box::default() }
    }
}

#[derive(Debug)]
pub struct Error {
    pub code: Code,
    pub message: String,
    pub headers: Box<HeaderMap>,
}

impl Error {
    pub fn denied() -> Self {
        Code::AccessDenied.because("Access Denied")
    }

    pub fn with_header(mut self, name: &'static str, value: impl AsRef<[u8]>) -> Self {
        self.headers.extend(
            HeaderValue::from_bytes(value.as_ref())
                .ok()
                .map(|value| (http::HeaderName::from_static(name), value)),
        );
        self
    }
}

impl From<Invalid> for Error {
    fn from(invalid: Invalid) -> Self {
        Code::InvalidArgument.because(invalid.0)
    }
}

impl From<weirgate_engine::Error> for Error {
    fn from(error: weirgate_engine::Error) -> Self {
        use weirgate_engine::Error::*;
        let code = match &error {
            Invalid(_) | WrongCustomerKey | NoSuchEncryptionKey(_) => Code::InvalidArgument,
            Conflict | UserExists | UserIdHasBuckets | EmailExists | KeyExists => Code::OperationAborted,
            NoSuchUser => Code::NoSuchUser,
            Suspended => Code::UserSuspended,
            NoSuchMfaToken | MfaRefused(_) | EncryptionKeyRefused(_) => Code::AccessDenied,
            MfaTokenExists | AccountExists | EntityExists(_) | EntityInUse(_) | RoleInUse | IamLimit(_) => {
                Code::OperationAborted
            }
            NoSuchBucket => Code::NoSuchBucket,
            BucketExists => Code::BucketAlreadyExists,
            BucketNotEmpty => Code::BucketNotEmpty,
            TooManyBuckets(0) => Code::AccessDenied,
            TooManyBuckets(_) => Code::TooManyBuckets,
            NoSuchObject => Code::NoSuchKey,
            NoSuchVersion => Code::NoSuchVersion,
            PreconditionFailed => Code::PreconditionFailed,
            Denied(_) | Refused(_) | HasCustomers => Code::AccessDenied,
            Locked | Retained(_) | SegmentsDenied => Code::AccessDenied,
            BrokenManifest(_) => Code::InvalidObjectState,
            TooLarge(_) => Code::EntityTooLarge,
            NoSuchUpload => Code::NoSuchUpload,
            InvalidPart(_) => Code::InvalidPart,
            InvalidPartOrder => Code::InvalidPartOrder,
            PartTooSmall(_) => Code::EntityTooSmall,
            ChecksumMismatch => Code::BadDigest,
            QuotaExceeded { .. } => Code::QuotaExceeded,
            DiskFull => Code::InsufficientCapacity,
            Unavailable(_) => Code::ServiceUnavailable,
            SlowDown => return Code::SlowDown.because(error.to_string()).with_header("retry-after", "1"),
            Storage(_) if error.is_outage() => {
                tracing::debug!(%error, "a request was refused");
                let refusal =
                    Code::ServiceUnavailable.because("the gateway's storage cannot be reached; try again");
                return refusal.with_header("retry-after", "1");
            }
            DataGone | Storage(_) => {
                tracing::error!(%error, "a request failed");
                return Code::InternalError.because("the gateway's storage failed; its log has the cause");
            }
        };
        code.because(error.to_string())
    }
}

impl From<weirgate_auth::Error> for Error {
    fn from(error: weirgate_auth::Error) -> Self {
        use weirgate_auth::Error::*;
        let code = match error {
            MalformedHeader(_) => Code::AuthorizationHeaderMalformed,
            MalformedQuery(_) => Code::AuthorizationQueryParametersError,
            MalformedFormPolicy(_) => Code::InvalidPolicyDocument,
            Unsupported(_) => Code::InvalidArgument,
            Denied(_) => Code::AccessDenied,
            Skewed => Code::RequestTimeTooSkewed,
            UnknownKey => Code::InvalidAccessKeyId,
            WrongSignature => Code::SignatureDoesNotMatch,
            InvalidToken(_) => Code::InvalidToken,
            ExpiredToken => Code::ExpiredToken,
            Suspended => Code::UserSuspended,
            Engine(error) => return error.into(),
        };
        code.because(error.to_string())
    }
}
