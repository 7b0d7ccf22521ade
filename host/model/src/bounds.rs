//! The fixed limits on input: its size, its cost and its pace. The code that enforces a limit reads it from
//! here, and `docs/limits.md` lists it for operators.

pub const KIB: u64 = 1 << 10;
pub const MIB: u64 = 1 << 20;
pub const GIB: u64 = 1 << 30;

pub const KEY_BYTES: usize = 1024;
pub const BUCKET_NAME_BYTES: usize = 255;
/// Of a bucket that is made over S3.
pub const NEW_BUCKET_NAME_BYTES: std::ops::RangeInclusive<usize> = 3..=63;
/// A storage class, a location and a Swift storage policy.
pub const LABEL_BYTES: usize = 64;
pub const USER_ID_BYTES: usize = 255;
pub const EMAIL_BYTES: usize = 254;
pub const DISPLAY_NAME_BYTES: usize = 1024;
pub const ACCESS_KEY_BYTES: usize = 128;
pub const SECRET_KEY_BYTES: usize = 256;
/// Keys, accounts, subusers and caps of one user, each.
pub const USER_ENTRIES: usize = 1000;
/// Customers of one reseller.
pub const RESELLER_CUSTOMERS: u64 = 100_000;
/// A file for `weirgate apply`.
pub const APPLY_FILE_BYTES: u64 = 64 << 20;

/// Damaged objects, records and pages that are remembered, each. Further ones are only logged.
pub const DAMAGE_NOTES: usize = 1000;
/// A clock that moves forward by more than this at once is doubted,
pub const CLOCK_JUMP_SECONDS: u64 = 86_400;
/// until a gateway has run with the new time for this long.
pub const CLOCK_PROOF_SECONDS: u64 = 3 * 86_400;

pub const MFA_TOKENS: usize = 8;
pub const MFA_SERIAL_BYTES: usize = 256;
pub const MFA_SEED_BYTES: std::ops::RangeInclusive<usize> = 10..=128;
pub const MFA_STEP_SECONDS: u32 = 300;
pub const MFA_WINDOW_STEPS: u32 = 10;
/// How far a resynchronisation looks each way: 12 hours at the usual step.
pub const MFA_DRIFT_STEPS: u32 = 1440;
/// Wrong codes in a row before a token makes its user wait.
pub const MFA_GUESSES: u32 = 5;

/// Requests in flight to one of Vault, Barbican and Keystone. Further ones wait, within their deadline.
pub const SERVICE_CONNECTIONS: usize = 64;
/// A reply from one of those services, or from the endpoint of a topic or a replica.
pub const OUTSIDE_REPLY_BYTES: usize = MIB as usize;
/// For opening an outbound connection to one address.
pub const CONNECT_SECONDS: u64 = 10;
pub const KAFKA_REPLY_BYTES: usize = 8 * MIB as usize;
/// The longest pause that a Kafka broker can ask for.
pub const KAFKA_THROTTLE: std::time::Duration = std::time::Duration::from_secs(300);
/// Of one topic.
pub const KAFKA_IDLE_CONNECTIONS: usize = 64;
/// The most that Kafka itself allows.
pub const SCRAM_ITERATIONS: u32 = 16_384;
pub const KEYSTONE_TOKEN_BYTES: usize = 2048;
/// Remembered tokens, and as many EC2 keys.
pub const KEYSTONE_ANSWERS: usize = 8192;

/// The policies of one user or role, and their text together.
pub const INLINE_POLICIES: usize = 32;
pub const INLINE_POLICIES_BYTES: usize = 64 * KIB as usize;
pub const POLICY_NAME_BYTES: usize = 128;
pub const ARN_BYTES: usize = 2048;
/// What one customer may make in IAM without a cap.
pub const IAM_USERS: u64 = 5000;
pub const IAM_GROUPS: u64 = 1000;
pub const IAM_ROLES: u64 = 1000;
pub const MANAGED_POLICIES: u64 = 1500;
/// All of that together, as it is stored.
pub const IAM_BYTES: u64 = 16 << 20;
/// Of one IAM user.
pub const IAM_KEYS: u64 = 100;
pub const GROUPS_OF_USER: usize = 10;
/// Of one user, group or role.
pub const ATTACHED_POLICIES: usize = 20;
pub const POLICY_VERSIONS: usize = 5;
pub const MANAGED_POLICY_CHARACTERS: usize = 6144;
/// About the memory that parsed policies may take.
pub const CACHED_POLICY_BYTES: u64 = 32 << 20;
/// How far the stored time of a key's last use may lag behind.
pub const KEY_USE_SECONDS: u64 = 60;
pub const KEY_NAME_BYTES: usize = 128;
/// Of one account.
pub const ROLES: usize = 5000;
/// Also that of a session.
pub const ROLE_NAME_BYTES: usize = 64;
pub const ROLE_PATH_BYTES: usize = 512;
pub const ROLE_DESCRIPTION_CHARACTERS: usize = 1000;
/// The tags of a role or a session, and their values together.
pub const PRINCIPAL_TAGS: usize = 50;
pub const PRINCIPAL_TAG_VALUES: usize = 100;
/// Of one account.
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
/// Providers whose key sets are cached, and for how long. A withdrawn key may be accepted for that long.
pub const CACHED_KEY_SETS: usize = 256;
pub const KEY_SET_SECONDS: u64 = 300;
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
/// The most that is read before the caller is known: a body whose hash is signed but not stated, the
/// form of an action, or a document that a policy may ask about.
pub const UNAUTHENTICATED_BYTES: u64 = 128 * KIB;
/// An XML request body: room for 10,000 parts with checksums, or 1,000 escaped keys.
pub const XML_BYTES: usize = 8 * MIB as usize;
pub const XML_DEPTH: usize = 16;
pub const XML_ELEMENTS: usize = 100_000;
/// One chunk header or trailer line of an aws-chunked body.
pub const CHUNK_LINE_BYTES: usize = 1024;
pub const TRAILERS: usize = 8;

/// The fields of a form before its file, with their headers.
pub const FORM_BYTES: usize = 64 * KIB as usize;
pub const FORM_BOUNDARY_BYTES: usize = 256;
pub const POLICY_BYTES: usize = 20 * KIB as usize;
/// The work of one policy on one request, in characters compared.
pub const POLICY_STEPS: usize = 200_000;
/// That of all the identity policies of a caller.
pub const CALLER_POLICY_STEPS: usize = INLINE_POLICIES * POLICY_STEPS;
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
/// As a cap on retention, it stands for none.
pub const UNCAPPED_RETENTION_DAYS: u64 = 36_525;
/// Versions in buckets with object lock that one purge looks at before it answers,
pub const PURGE_SURVEY_VERSIONS: usize = 100_000;
/// and the buckets that its answer names.
pub const PURGE_NAMED_BUCKETS: usize = 20;
/// How long the closing of an account waits.
pub const CLOSURE_DAYS: std::ops::RangeInclusive<u64> = 30..=3650;

/// Entries in one page of a Swift listing, and names in one bulk delete.
pub const SWIFT_PAGE: usize = 10_000;
/// A static manifest, or the body of a bulk delete.
pub const SWIFT_BODY_BYTES: usize = 8 * MIB as usize;
/// Swift's own bound on `X-Delete-At`: a time has ten digits.
pub const SWIFT_LAST_SECOND: u64 = 9_999_999_999;
/// The metadata of an account or a container, whose bytes are bounded as an object's.
pub const METADATA_ENTRIES: usize = 90;
pub const MANIFEST_SEGMENTS: usize = 1000;
/// Under a dynamic manifest's prefix; or in a static one, with all that it nests.
pub const LARGE_OBJECT_SEGMENTS: usize = 100_000;

pub const REPLICATION_RULES: usize = 1000;
pub const REPLICATION_DESTINATIONS: usize = 10;
/// Replicated dynamic manifests whose prefix is, or starts, that of one more.
pub const MANIFESTS_SHARING_SEGMENTS: usize = 100;
/// Overhead: what each record counts for beyond its contents, what a version with data has free, and the
/// budget under the smallest quota.
pub const OVERHEAD_RECORD_BYTES: usize = 256;
pub const OVERHEAD_ALLOWANCE_BYTES: usize = 2048;
pub const OVERHEAD_LEAST_BUDGET_BYTES: u64 = 1 << 20;
/// A bucket's configuration may grow to this even where the budget is used up.
pub const OVERHEAD_FREE_CONFIGURATION_BYTES: i64 = 4096;
/// How long a replicating bucket remembers that a key was deleted.
pub const TOMBSTONE_DAYS: u64 = 14;
/// Keys that a queue looks through for one that can be sent, while others fail.
pub const QUEUE_LOOK_AHEAD_KEYS: usize = 16_384;
/// Keys of one queue that are sent at once, normally and while deliveries are stalled.
pub const QUEUE_CONCURRENT_KEYS: usize = 8;
pub const QUEUE_STALLED_KEYS: usize = 72;
/// Queues of one user that are worked at once, and after how long a worker yields to a waiting queue.
pub const QUEUE_WORKERS_OF_USER: usize = 32;
pub const QUEUE_TURN_SECONDS: u64 = 10;
/// How long a topic's endpoint may be silent.
pub const TOPIC_IDLE_SECONDS: u64 = 15;
/// How long a replication endpoint may be silent, normally and while it completes a multipart upload.
pub const REPLICA_IDLE_SECONDS: u64 = 30;
pub const REPLICA_COMPLETION_SECONDS: u64 = 600;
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
/// All of a bucket's together.
pub const COMPILED_PATTERN_BYTES: usize = 16 * KIB as usize;

/// Entries in one page of a listing, and keys in one multi-object delete.
pub const PAGE: usize = 1000;
pub const BUCKETS_IN_PAGE: usize = 10_000;
/// Each comes with its trust policy.
pub const ROLES_IN_PAGE: u32 = 100;

pub const CLOCK_SKEW_SECONDS: u64 = 15 * 60;
/// Derived SigV4 keys that are cached.
pub const CACHED_SIGNING_KEYS: usize = 16_384;
pub const PRESIGNED_SECONDS: u64 = 7 * 24 * 3600;
/// How long a client may send or take nothing, in a head, a body or between requests.
pub const IDLE_SECONDS: u64 = 60;
/// A body that moves slower than this is given up once it is `IDLE_SECONDS` behind.
pub const LEAST_BYTES_PER_SECOND: u64 = 512;
pub const HANDSHAKE_SECONDS: u64 = 10;
/// How long a closing connection's input is thrown away, and the longest pause in it.
pub const LINGER_SECONDS: u64 = 30;
pub const LINGER_PAUSE_SECONDS: u64 = 2;
/// How long requests in flight get to finish after the signal to stop.
pub const DRAIN_SECONDS: u64 = 20;
/// After an upgrade in place, how long an idle connection may still bring one request to the old process.
pub const LAST_REQUEST_SECONDS: u64 = 1;
/// How long the new process may take for each step of an upgrade in place.
pub const UPGRADE_STEP_SECONDS: u64 = 60;
/// A copy or a completion that takes longer is answered early, and then sends a space this often.
pub const KEEP_ALIVE_SECONDS: u64 = 1;

/// What the access log and traces keep of a path: room for the longest key with every byte escaped.
pub const LOGGED_PATH_BYTES: usize = 4096;
/// The same of a method or a `User-Agent`.
pub const LOGGED_TEXT_BYTES: usize = 256;
/// Lines that may wait for the disk.
pub const ACCESS_LOG_LINES: usize = 16_384;
/// Changes to objects that those lines may name together.
pub const ACCESS_LOG_CHANGES: usize = 65_536;
/// The `TargetPrefix` of server access logging. It leaves a key room for the longest partition.
pub const LOG_PREFIX_BYTES: usize = 400;
/// Records of server access logs are delivered at once when there are this many bytes for one object.
pub const LOG_OBJECT_BYTES: usize = 1 << 20;
/// What may wait in memory for one object, and for all.
pub const LOG_BATCH_BYTES: usize = 8 << 20;
pub const LOG_BUFFER_BYTES: usize = 32 << 20;

/// The console's listener has its own connection slots and memory, so that it answers while S3's is full.
pub const CONSOLE_CONNECTIONS: usize = 256;
pub const CONSOLE_BUFFER_BYTES: usize = 16 * MIB as usize;
pub const CONSOLE_SESSION_SECONDS: u64 = 12 * 3600;
/// On one gateway, and of one user. The oldest makes way for a new one.
pub const CONSOLE_SESSIONS: usize = 10_000;
pub const CONSOLE_SESSIONS_OF_USER: usize = 16;
pub const SIGN_IN_BYTES: usize = 4 * KIB as usize;
/// Failed sign-ins that one address gets at once, and how long each further one takes to earn.
pub const SIGN_IN_GUESSES: u32 = 5;
pub const SIGN_IN_GUESS_SECONDS: u64 = 10;
/// The same for a customer's requests to the console.
pub const CONSOLE_READS: u32 = 30;
pub const CONSOLE_READ_MILLIS: u64 = 500;
/// Of all customers together. Further ones wait.
pub const CONSOLE_READS_AT_ONCE: usize = 2;
/// The addresses, and the customers, whose pace is remembered.
pub const CONSOLE_PACED: usize = 10_000;

/// Connections that the kernel holds until they are accepted.
pub const BACKLOG: u32 = 4096;
/// By default there is one connection for this much memory, and for two open files.
pub const MEMORY_PER_CONNECTION: u64 = 64 * KIB;
/// How long a new connection waits for a slot when all are taken.
pub const SLOT_WAIT_SECONDS: u64 = 2;
/// The share of the memory that the buffers of connections, bodies and replies may take.
pub const BUFFERS_PERCENT: u64 = 60;
/// When slots or memory run out, clients that are this far behind the minimum rate are evicted.
pub const EVICTION_LAG_SECONDS: u64 = 1;
pub const EVICTION_BYTES_PER_SECOND: u64 = 64 * KIB;

/// How long stored data that the metadata does not know is kept, from when it was first seen.
pub const UNKNOWN_DATA_DAYS: u64 = 14;

/// Backups that run at one time.
pub const BACKUPS: usize = 4;

/// How long a request waits for its turn under a rate limit.
pub const TURN_SECONDS: u64 = 1;
/// Throttled requests that are held at once for one user or bucket.
pub const HELD_REQUESTS: usize = 2048;

/// Metadata in PostgreSQL, and object data in an S3 store.
pub mod cluster {
    use super::MIB;

    /// Connections of one gateway for reads, and for snapshots.
    pub const POOL: usize = 256;
    pub const SNAPSHOTS: usize = 8;
    /// A batch takes no more commits once it has this many, or this many bytes.
    pub const BATCH: usize = 64;
    pub const BATCH_BYTES: usize = 4 * MIB as usize;
    pub const STATEMENT_SECONDS: u64 = 30;
    /// A database or a store that says nothing for this long counts as away.
    pub const SILENCE_SECONDS: u64 = 3;
    /// For how long a batch whose outcome is unknown is sent again, to learn it.
    pub const SETTLING_SECONDS: u64 = 2;
    /// For how long every running gateway has to allow a newer stored format before it is used.
    pub const FORMAT_NOTICE_SECONDS: u64 = 15;
    /// For each step of a request to a store that is slow, but answers others.
    pub const STORE_SECONDS: u32 = 120;
    /// The store's bucket and the prefix in it.
    pub const LOCATION_BYTES: usize = 512;
    pub const GRACE_SECONDS: u64 = 366 * 86_400;
    /// What all uploads together may have on its way to the store, while they fill their next chunks.
    pub const CHUNKS_AHEAD_BYTES: u64 = 128 * MIB;
}

/// Plugins, and what they hand to the gateway. Their memory, time and storage are the operator's to set.
pub mod plugin {
    use super::{KIB, MIB};

    pub const INSTALLED: usize = 256;
    pub const COMPONENT_BYTES: usize = 64 * MIB as usize;
    pub const MANIFEST_BYTES: usize = 64 * KIB as usize;
    pub const NAME_BYTES: usize = 48;
    pub const VERSION_BYTES: usize = 64;
    pub const DESCRIPTION_CHARACTERS: usize = 200;
    pub const ROUTES: usize = 128;
    pub const ROUTE_BYTES: usize = 128;
    pub const CONFIG_BYTES: usize = 256 * KIB as usize;
    pub const CONFIG_NAME_BYTES: usize = 128;
    /// Of the request that a plugin is called with.
    pub const BODY_BYTES: usize = MIB as usize;
    /// Of a reply, and of an outbound request.
    pub const HEADERS: usize = 64;
    pub const HEADER_BYTES: usize = 8 * KIB as usize;
    pub const ERROR_NAME_BYTES: usize = 64;
    pub const OUTBOUND_BYTES: usize = 8 * MIB as usize;
    pub const KV_KEY_BYTES: usize = 512;
    pub const KV_VALUE_BYTES: usize = 256 * KIB as usize;
    /// Users, callers and WASI's streams that one call may hold at once.
    pub const HANDLES: usize = 10_000;
    pub const PAGE: u32 = 1000;
    pub const RANDOM_BYTES: u64 = MIB;
    /// What a guard sees of an upload.
    pub const GUARDED_BYTES: usize = 64 * KIB as usize;
    /// The buckets, and the customers, that a plugin can be narrowed to.
    pub const SCOPE_ENTRIES: usize = 1000;
    pub const SCHEDULES: usize = 16;
    /// The most recent times of a schedule that are made up for after a pause.
    pub const MISSED_TIMES: usize = 1000;
    pub const QUOTA_LEVELS: usize = 16;
    pub const DECLARED_SETTINGS: usize = 64;
    pub const DEAD_LETTER_DAYS: u64 = 30;
    /// How far a queue is counted.
    pub const COUNTED_ENTRIES: usize = 100_000;
    /// Of a request that is sent after the commit.
    pub const QUEUED_BODY_BYTES: usize = 256 * KIB as usize;
    pub const URL_BYTES: usize = 8 * KIB as usize;
    /// Objects that one call may have open for reading, and that it may write.
    pub const OPEN_OBJECTS: usize = 16;
    pub const WRITTEN_OBJECTS: usize = 1000;
}

/// The commands and pages that a plugin declares.
pub mod views {
    use super::{KIB, MIB};

    pub const COMMANDS: usize = 64;
    pub const PAGES: usize = 16;
    pub const WORDS: usize = 3;
    pub const WORD_BYTES: usize = 48;
    pub const LINE_CHARACTERS: usize = 200;
    pub const REQUEST_BYTES: usize = KIB as usize;
    pub const INPUTS: usize = 32;
    pub const CHOICES: usize = 64;
    pub const VALUE_BYTES: usize = 4 * KIB as usize;
    pub const COLUMNS: usize = 32;
    pub const BLOCKS: usize = 16;
    pub const ACTIONS: usize = 8;
    /// The console has as many colours.
    pub const SERIES: usize = 4;
    pub const CONSOLE_REPLY_BYTES: usize = MIB as usize;
    /// Of the reason that a failed command shows.
    pub const ERROR_CHARACTERS: usize = 1000;
}
