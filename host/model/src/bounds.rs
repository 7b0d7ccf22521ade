//! Every limit on the size of an input. `docs/limits.md` has the same table.

pub const KIB: u64 = 1 << 10;
pub const MIB: u64 = 1 << 20;
pub const GIB: u64 = 1 << 30;

pub const KEY_BYTES: usize = 1024;
pub const BUCKET_NAME_BYTES: usize = 255;
pub const USER_ID_BYTES: usize = 255;
pub const EMAIL_BYTES: usize = 254;
pub const DISPLAY_NAME_BYTES: usize = 1024;
pub const ACCESS_KEY_BYTES: usize = 128;
pub const SECRET_KEY_BYTES: usize = 256;
/// Keys, accounts, subusers and caps of one user, each.
pub const USER_ENTRIES: usize = 1000;

pub const MFA_TOKENS: usize = 8;
pub const MFA_SERIAL_BYTES: usize = 256;
pub const MFA_SEED_BYTES: std::ops::RangeInclusive<usize> = 10..=128;
pub const MFA_STEP_SECONDS: u32 = 300;
pub const MFA_WINDOW_STEPS: u32 = 10;
/// How far a resynchronisation looks each way: 12 hours at the usual step.
pub const MFA_DRIFT_STEPS: u32 = 1440;

/// Requests in flight to one of Vault, Barbican and Keystone. Further ones wait, within their deadline.
pub const SERVICE_CONNECTIONS: usize = 64;
pub const KEYSTONE_TOKEN_BYTES: usize = 2048;
/// Remembered tokens, and as many EC2 keys.
pub const KEYSTONE_ANSWERS: usize = 8192;

/// The policies of one user or role, and their text together.
pub const INLINE_POLICIES: usize = 32;
pub const INLINE_POLICIES_BYTES: usize = 64 * KIB as usize;
pub const POLICY_NAME_BYTES: usize = 128;
pub const ARN_BYTES: usize = 2048;
/// Of one tenant.
pub const ROLES: usize = 5000;
/// Also that of a session.
pub const ROLE_NAME_BYTES: usize = 64;
pub const ROLE_PATH_BYTES: usize = 512;
pub const ROLE_DESCRIPTION_CHARACTERS: usize = 1000;
/// The tags of a role or a session, and their values together.
pub const PRINCIPAL_TAGS: usize = 50;
pub const PRINCIPAL_TAG_VALUES: usize = 100;
/// Of one tenant.
pub const PROVIDERS: usize = 100;
/// A provider's URL, a client id, and a token's subject and audience.
pub const PROVIDER_TEXT_BYTES: usize = 255;
pub const CLIENT_IDS: usize = 100;
pub const THUMBPRINTS: usize = 5;
/// A provider's configuration, and its key set.
pub const PROVIDER_DOCUMENT_BYTES: usize = 256 * KIB as usize;
pub const PROVIDER_KEYS: usize = 100;
/// For fetching both.
pub const PROVIDER_SECONDS: u64 = 3;
pub const WEB_TOKEN_BYTES: usize = 32 * KIB as usize;
pub const SESSION_TOKEN_BYTES: usize = 32 * KIB as usize;
pub const SESSION_POLICY_CHARACTERS: usize = 2048;
pub const EXTERNAL_ID_BYTES: usize = 1224;
pub const SESSION_SECONDS: u64 = 12 * 3600;
/// A session's length unless it asks for another, and the most that a role's session can get of another role.
pub const USUAL_SESSION_SECONDS: u64 = 3600;

/// One PUT, one part or one copy.
pub const UPLOAD_BYTES: u64 = 5 * GIB;
pub const OBJECT_BYTES: u64 = 5 * 1024 * GIB;
pub const PARTS: u16 = 10_000;
/// The least size of every part but the last.
pub const LEAST_PART_BYTES: u64 = 5 * MIB;

/// The request line and all headers together.
pub const HEAD_BYTES: usize = 64 * KIB as usize;
pub const HEADERS: usize = 256;
/// The names and values of an object's metadata together.
pub const METADATA_BYTES: usize = 16_000;
/// An XML request body: room for 10,000 parts with checksums, or 1,000 escaped keys.
pub const XML_BYTES: usize = 8 * MIB as usize;
pub const XML_DEPTH: usize = 16;
pub const XML_ELEMENTS: usize = 100_000;
/// One chunk header or trailer line of an aws-chunked body.
pub const CHUNK_LINE_BYTES: usize = 1024;
pub const TRAILERS: usize = 8;

/// The fields of a form before its file, with their headers.
pub const FORM_BYTES: usize = 64 * KIB as usize;
pub const POLICY_BYTES: usize = 20 * KIB as usize;
/// A value of a request that a policy's condition looks at, such as its referrer.
pub const CONDITION_VALUE_BYTES: usize = 4 * KIB as usize;
/// A CORS, website or lifecycle document.
pub const CONFIGURATION_BYTES: usize = 512 * KIB as usize;
pub const GRANTS: usize = 100;
pub const OBJECT_TAGS: usize = 10;
pub const BUCKET_TAGS: usize = 50;
pub const TAG_NAME_CHARACTERS: usize = 128;
pub const TAG_VALUE_CHARACTERS: usize = 256;
pub const CORS_RULES: usize = 100;
pub const LIFECYCLE_RULES: usize = 1000;
pub const ROUTING_RULES: usize = 50;
pub const RULE_ID_BYTES: usize = 255;
pub const RETENTION_YEARS: u32 = 100;

/// Entries in one page of a Swift listing, and names in one bulk delete.
pub const SWIFT_PAGE: usize = 10_000;
/// A static manifest, or the body of a bulk delete.
pub const SWIFT_BODY_BYTES: usize = 8 * MIB as usize;
/// The metadata of an account or a container, whose bytes are bounded as an object's.
pub const METADATA_ENTRIES: usize = 90;
pub const MANIFEST_SEGMENTS: usize = 1000;
/// Under a dynamic manifest's prefix; or in a static one, with all that it nests.
pub const LARGE_OBJECT_SEGMENTS: usize = 100_000;

pub const REPLICATION_RULES: usize = 1000;
pub const REPLICATION_DESTINATIONS: usize = 10;
/// Of one user.
pub const TOPICS: usize = 100;
pub const TOPIC_NAME_BYTES: usize = 249;
/// An endpoint's URL, and each other attribute of a topic.
pub const ENDPOINT_BYTES: usize = 2048;
/// Of one bucket.
pub const NOTIFICATIONS: usize = 100;
/// In each part of a notification's filter.
pub const FILTER_RULES: usize = 10;
/// Regular expressions in one bucket's notifications.
pub const PATTERNS: usize = 10;
pub const PATTERN_BYTES: usize = 256;
pub const COMPILED_PATTERN_BYTES: usize = 16 * KIB as usize;

/// Entries in one page of a listing, and keys in one multi-object delete.
pub const PAGE: usize = 1000;

pub const CLOCK_SKEW_SECONDS: u64 = 15 * 60;
pub const PRESIGNED_SECONDS: u64 = 7 * 24 * 3600;
/// How long a client may send or take nothing, in a head, a body or between requests.
pub const IDLE_SECONDS: u64 = 60;
/// Throttled requests that are held at once for one user or bucket.
pub const HELD_REQUESTS: usize = 2048;
