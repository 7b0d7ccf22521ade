//! S3's server access logging: a bucket's configuration, and the records in AWS's format.

use std::fmt::{self, Write};
use std::net::IpAddr;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::{Bucket, BucketAddress, InnerId, Operation, Timestamp};

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Logging {
    pub target: BucketAddress,
    /// Another user who gets a bucket of that name gets no logs.
    pub target_owner: InnerId,
    pub prefix: String,
    /// Set if keys are partitioned by account, region, bucket and day.
    pub partitioned_by: Option<DateSource>,
    pub modified: Timestamp,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum DateSource {
    EventTime,
    DeliveryTime,
}

/// A bucket that has logging.
#[derive(Debug, Clone)]
pub struct LogSource {
    pub bucket: BucketAddress,
    pub owner: InnerId,
    pub logging: Arc<Logging>,
}

impl Bucket {
    pub fn log_source(&self) -> Option<LogSource> {
        let logging = self.logging.clone()?;
        Some(LogSource { bucket: self.address.clone(), owner: self.owner_inner_id(), logging })
    }
}

/// One line of a log. A field that is `None` is written as `-`.
#[derive(Debug, Clone, Default)]
pub struct LogRecord {
    pub time: Timestamp,
    pub address: Option<IpAddr>,
    pub requester: Option<String>,
    pub request_id: Option<String>,
    /// Such as `REST.PUT.OBJECT`.
    pub operation: String,
    pub key: Option<String>,
    pub request_line: Option<String>,
    pub status: Option<u16>,
    pub error: Option<String>,
    pub bytes_sent: Option<u64>,
    pub object_size: Option<u64>,
    pub total_millis: Option<u64>,
    pub turnaround_millis: Option<u64>,
    pub referer: Option<String>,
    pub user_agent: Option<String>,
    pub version: Option<String>,
    pub signature_version: Option<&'static str>,
    pub auth_type: Option<&'static str>,
    pub host: Option<String>,
    pub tls_version: Option<&'static str>,
    pub acl_required: bool,
}

impl LogRecord {
    /// AWS's 26 fields, and the end of the line.
    pub fn line(&self, source: &LogSource) -> String {
        let mut line = Line(String::with_capacity(512));
        line.word(Some(&source.owner)).word(Some(source.bucket.name()));
        _ = write!(line.0, "[{} +0000] ", self.time.to_utc().strftime("%d/%b/%Y:%H:%M:%S"));
        line.word(self.address).word(self.requester.as_ref()).word(self.request_id.as_ref());
        line.word(Some(&self.operation)).word(self.key.as_ref()).quoted(self.request_line.as_deref());
        line.word(self.status).word(self.error.as_ref()).word(self.bytes_sent).word(self.object_size);
        line.word(self.total_millis).word(self.turnaround_millis);
        line.quoted(self.referer.as_deref()).quoted(self.user_agent.as_deref()).word(self.version.as_ref());
        // The gateway has no host id, cipher suite or access point to name.
        line.absent().word(self.signature_version).absent().word(self.auth_type).word(self.host.as_ref());
        line.word(self.tls_version).absent().word(self.acl_required.then_some("Yes"));
        line.0.pop();
        line.0 + "\n"
    }
}

/// Whatever could end a field or a line is percent-encoded, so that no client can forge a record.
struct Line(String);

impl Line {
    fn word(&mut self, value: Option<impl fmt::Display>) -> &mut Self {
        let Some(text) = value.map(|value| value.to_string()).filter(|text| !text.is_empty()) else {
            return self.absent();
        };
        self.escape(&text, b" '%+");
        self.0.push(' ');
        self
    }

    fn quoted(&mut self, text: Option<&str>) -> &mut Self {
        self.0.push('"');
        self.escape(text.unwrap_or("-"), b"");
        self.0.push_str("\" ");
        self
    }

    fn absent(&mut self) -> &mut Self {
        self.0.push_str("- ");
        self
    }

    fn escape(&mut self, text: &str, also: &[u8]) {
        for byte in text.bytes() {
            if (b' '..=b'~').contains(&byte) && !b"\"\\[]".contains(&byte) && !also.contains(&byte) {
                self.0.push(byte.into());
            } else {
                _ = write!(self.0, "%{byte:02X}");
            }
        }
    }
}

impl Operation {
    /// The last part of its name in a log, as in `REST.GET.VERSIONING`.
    pub fn logged_resource(self) -> &'static str {
        use Operation::*;
        match self {
            CreateBucket | HeadBucket | DeleteBucket | ListObjects | PutContainerMetadata => "BUCKET",
            ListObjectVersions => "BUCKETVERSIONS",
            ListMultipartUploads | CreateMultipartUpload => "UPLOADS",
            CompleteMultipartUpload | AbortMultipartUpload | ListParts => "UPLOAD",
            UploadPart | UploadPartCopy => "PART",
            DeleteObjects | BulkDelete => "MULTI_OBJECT_DELETE",
            GetBucketLocation => "LOCATION",
            GetBucketAcl | HeadBucketAcl | PutBucketAcl | GetObjectAcl | HeadObjectAcl | PutObjectAcl => {
                "ACL"
            }
            GetBucketVersioning | PutBucketVersioning => "VERSIONING",
            GetBucketPolicy | PutBucketPolicy | DeleteBucketPolicy => "BUCKETPOLICY",
            GetBucketPolicyStatus => "POLICY_STATUS",
            GetPublicAccessBlock | PutPublicAccessBlock | DeletePublicAccessBlock => "PUBLIC_ACCESS_BLOCK",
            GetBucketOwnership | PutBucketOwnership | DeleteBucketOwnership => "OWNERSHIP_CONTROLS",
            GetBucketTagging | PutBucketTagging | DeleteBucketTagging => "TAGGING",
            GetBucketCors | PutBucketCors | DeleteBucketCors => "CORS",
            GetBucketWebsite | PutBucketWebsite | DeleteBucketWebsite => "WEBSITE",
            GetBucketLifecycle | PutBucketLifecycle | DeleteBucketLifecycle => "LIFECYCLE",
            GetBucketEncryption | PutBucketEncryption | DeleteBucketEncryption => "ENCRYPTION",
            GetBucketLogging | PutBucketLogging => "LOGGING_STATUS",
            GetNotifications | PutNotifications | DeleteNotifications => "NOTIFICATION",
            GetReplication | PutReplication => "REPLICATION",
            GetRequestPayment | PutRequestPayment => "REQUEST_PAYMENT",
            GetObjectLockConfig | PutObjectLockConfig => "OBJECT_LOCK_CONFIGURATION",
            GetObject | HeadObject | PutObject | PostObject | CopyObject | DeleteObject
            | PutObjectMetadata => "OBJECT",
            GetObjectAttributes => "OBJECT_ATTRIBUTES",
            GetObjectTagging | PutObjectTagging | DeleteObjectTagging => "OBJECT_TAGGING",
            GetObjectRetention | PutObjectRetention => "RETENTION",
            GetObjectLegalHold | PutObjectLegalHold => "LEGAL_HOLD",
            Preflight => "PREFLIGHT",
            _ => "UNKNOWN",
        }
    }
}
