//! The one table of operations: what each needs, how it is limited, and what each dialect calls it.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::LimitClass;
use crate::acl::Permission;

/// What lets a caller perform an operation, unless a policy decides first.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Needs {
    /// Anyone may ask; the handler or the plugin's route decides.
    Nothing,
    /// Being any user.
    SignIn,
    /// Owning the bucket.
    Ownership,
    /// Owning the object or its bucket.
    EitherOwner,
    /// A permission in the bucket's ACL.
    OnBucket(Permission),
    /// A permission in the object's ACL.
    OnObject(Permission),
}

macro_rules! operations {
    ($($name:ident $action:literal $needs:expr, $class:ident $ceph:literal $riak:literal)*) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        pub enum Operation { $($name),* }

        impl Operation {
            pub const ALL: &[Self] = &[$(Self::$name),*];

            pub fn name(self) -> &'static str {
                match self { $(Self::$name => stringify!($name)),* }
            }

            /// The action that a policy names it by; empty if no policy speaks of it.
            pub fn action(self) -> &'static str {
                match self { $(Self::$name => $action),* }
            }

            pub fn needs(self) -> Needs {
                use Needs::*;
                use Permission::*;
                match self { $(Self::$name => $needs),* }
            }

            pub fn class(self) -> LimitClass {
                match self { $(Self::$name => LimitClass::$class),* }
            }

            pub fn ceph_name(self) -> &'static str {
                match self { $(Self::$name => $ceph),* }
            }

            pub fn riak_name(self) -> &'static str {
                match self { $(Self::$name => $riak),* }
            }
        }
    };
}

operations! {
    ListBuckets             "s3:ListAllMyBuckets"                 SignIn,             List    "list_buckets"                      "ListBuckets"
    GetAccountUsage         ""                                    SignIn,             Get     "get_self_usage"                    "UsageRead"
    CreateBucket            "s3:CreateBucket"                     SignIn,             Put     "create_bucket"                     "BucketCreate"
    HeadBucket              "s3:ListBucket"                       OnBucket(Read),     Get     "stat_bucket"                       "BucketStat"
    DeleteBucket            "s3:DeleteBucket"                     Ownership,          Delete  "delete_bucket"                     "BucketDelete"
    ListObjects             "s3:ListBucket"                       OnBucket(Read),     List    "list_bucket"                       "BucketRead"
    ListObjectVersions      "s3:ListBucketVersions"               OnBucket(Read),     List    "list_bucket"                       "BucketRead"
    ListMultipartUploads    "s3:ListBucketMultipartUploads"       OnBucket(Read),     List    "list_bucket_multiparts"            "BucketRead"
    DeleteObjects           "s3:DeleteObject"                     OnBucket(Write),    Delete  "multi_object_delete"               "BucketUnknown"
    GetBucketLocation       "s3:GetBucketLocation"                Ownership,          Get     "get_bucket_location"               "BucketRead"
    GetBucketAcl            "s3:GetBucketAcl"                     OnBucket(ReadAcl),  Get     "get_acls"                          "BucketReadACL"
    HeadBucketAcl           "s3:GetBucketAcl"                     OnBucket(ReadAcl),  Get     "get_acls"                          "BucketStatACL"
    PutBucketAcl            "s3:PutBucketAcl"                     OnBucket(WriteAcl), Put     "put_acls"                          "BucketWriteACL"
    GetBucketVersioning     "s3:GetBucketVersioning"              Ownership,          Get     "get_bucket_versioning"             "BucketRead"
    PutBucketVersioning     "s3:PutBucketVersioning"              Ownership,          Put     "set_bucket_versioning"             "BucketUnknown"
    GetBucketPolicy         "s3:GetBucketPolicy"                  Ownership,          Get     "get_bucket_policy"                 "BucketRead"
    PutBucketPolicy         "s3:PutBucketPolicy"                  Ownership,          Put     "put_bucket_policy"                 "BucketUnknown"
    DeleteBucketPolicy      "s3:DeleteBucketPolicy"               Ownership,          Delete  "delete_bucket_policy"              "BucketUnknown"
    GetBucketPolicyStatus   "s3:GetBucketPolicyStatus"            Ownership,          Get     "get_bucket_policy_status"          "BucketRead"
    GetPublicAccessBlock    "s3:GetBucketPublicAccessBlock"       Ownership,          Get     "get_bucket_public_access_block"    "BucketRead"
    PutPublicAccessBlock    "s3:PutBucketPublicAccessBlock"       Ownership,          Put     "put_bucket_public_access_block"    "BucketUnknown"
    DeletePublicAccessBlock "s3:PutBucketPublicAccessBlock"       Ownership,          Delete  "delete_bucket_public_access_block" "BucketUnknown"
    GetBucketOwnership      "s3:GetBucketOwnershipControls"       Ownership,          Get     "get_bucket_ownership_controls"     "BucketRead"
    PutBucketOwnership      "s3:PutBucketOwnershipControls"       Ownership,          Put     "put_bucket_ownership_controls"     "BucketUnknown"
    DeleteBucketOwnership   "s3:PutBucketOwnershipControls"       Ownership,          Delete  "delete_bucket_ownership_controls"  "BucketUnknown"
    GetBucketTagging        "s3:GetBucketTagging"                 Ownership,          Get     "get_bucket_tags"                   "BucketRead"
    PutBucketTagging        "s3:PutBucketTagging"                 Ownership,          Put     "put_bucket_tags"                   "BucketUnknown"
    DeleteBucketTagging     "s3:PutBucketTagging"                 Ownership,          Delete  "delete_bucket_tags"                "BucketUnknown"
    GetBucketCors           "s3:GetBucketCORS"                    OnBucket(ReadAcl),  Get     "get_cors"                          "BucketRead"
    PutBucketCors           "s3:PutBucketCORS"                    OnBucket(WriteAcl), Put     "put_cors"                          "BucketUnknown"
    DeleteBucketCors        "s3:PutBucketCORS"                    OnBucket(WriteAcl), Delete  "delete_cors"                       "BucketUnknown"
    GetBucketWebsite        "s3:GetBucketWebsite"                 Ownership,          Get     "get_bucket_website"                "BucketRead"
    PutBucketWebsite        "s3:PutBucketWebsite"                 Ownership,          Put     "set_bucket_website"                "BucketUnknown"
    DeleteBucketWebsite     "s3:DeleteBucketWebsite"              Ownership,          Delete  "delete_bucket_website"             "BucketUnknown"
    GetBucketLifecycle      "s3:GetLifecycleConfiguration"        Ownership,          Get     "get_lifecycle"                     "BucketRead"
    PutBucketLifecycle      "s3:PutLifecycleConfiguration"        Ownership,          Put     "put_lifecycle"                     "BucketUnknown"
    DeleteBucketLifecycle   "s3:PutLifecycleConfiguration"        Ownership,          Delete  "delete_lifecycle"                  "BucketUnknown"
    GetBucketEncryption     "s3:GetEncryptionConfiguration"       Ownership,          Get     "get_bucket_encryption"             "BucketRead"
    PutBucketEncryption     "s3:PutEncryptionConfiguration"       Ownership,          Put     "put_bucket_encryption"             "BucketUnknown"
    DeleteBucketEncryption  "s3:PutEncryptionConfiguration"       Ownership,          Delete  "delete_bucket_encryption"          "BucketUnknown"
    GetBucketLogging        "s3:GetBucketLogging"                 Ownership,          Get     "get_bucket_logging"                "BucketRead"
    PutBucketLogging        "s3:PutBucketLogging"                 Ownership,          Put     "put_bucket_logging"                "BucketUnknown"
    GetNotifications        "s3:GetBucketNotification"            Ownership,          Get     "pubsub_notifications_get_s3"       "BucketRead"
    PutNotifications        "s3:PutBucketNotification"            Ownership,          Put     "pubsub_notification_create_s3"     "BucketUnknown"
    DeleteNotifications     "s3:PutBucketNotification"            Ownership,          Delete  "pubsub_notification_delete_s3"     "BucketUnknown"
    GetReplication          "s3:GetReplicationConfiguration"      Ownership,          Get     "get_bucket_replication"            "BucketRead"
    PutReplication          "s3:PutReplicationConfiguration"      Ownership,          Put     "put_bucket_replication"            "BucketUnknown"
    GetRequestPayment       "s3:GetBucketRequestPayment"          OnBucket(ReadAcl),  Get     "get_request_payment"               "BucketRead"
    PutRequestPayment       "s3:PutBucketRequestPayment"          Ownership,          Put     "set_request_payment"               "BucketUnknown"
    GetObjectLockConfig     "s3:GetBucketObjectLockConfiguration" Ownership,          Get     "get_bucket_object_lock"            "BucketRead"
    PutObjectLockConfig     "s3:PutBucketObjectLockConfiguration" Ownership,          Put     "put_bucket_object_lock"            "BucketUnknown"
    GetObject               "s3:GetObject"                        OnObject(Read),     Get     "get_obj"                           "KeyRead"
    HeadObject              "s3:GetObject"                        OnObject(Read),     Get     "get_obj"                           "KeyStat"
    GetObjectAttributes     "s3:GetObject"                        OnObject(Read),     Get     "get_obj_attrs"                     "KeyStat"
    PutObject               "s3:PutObject"                        OnBucket(Write),    Put     "put_obj"                           "KeyWrite"
    PostObject              "s3:PutObject"                        OnBucket(Write),    Put     "post_obj"                          "KeyWrite"
    CopyObject              "s3:PutObject"                        OnBucket(Write),    Put     "copy_obj"                          "KeyWrite"
    DeleteObject            "s3:DeleteObject"                     OnBucket(Write),    Delete  "delete_obj"                        "KeyDelete"
    GetObjectAcl            "s3:GetObjectAcl"                     OnObject(ReadAcl),  Get     "get_acls"                          "KeyReadACL"
    HeadObjectAcl           "s3:GetObjectAcl"                     OnObject(ReadAcl),  Get     "get_acls"                          "KeyStatACL"
    PutObjectAcl            "s3:PutObjectAcl"                     OnObject(WriteAcl), Put     "put_acls"                          "KeyWriteACL"
    GetObjectTagging        "s3:GetObjectTagging"                 EitherOwner,        Get     "get_obj_tags"                      "KeyStat"
    PutObjectTagging        "s3:PutObjectTagging"                 EitherOwner,        Put     "put_obj_tags"                      "KeyWrite"
    DeleteObjectTagging     "s3:DeleteObjectTagging"              EitherOwner,        Delete  "delete_obj_tags"                   "KeyWrite"
    GetObjectRetention      "s3:GetObjectRetention"               Ownership,          Get     "get_obj_retention"                 "KeyStat"
    PutObjectRetention      "s3:PutObjectRetention"               Ownership,          Put     "put_obj_retention"                 "KeyWrite"
    GetObjectLegalHold      "s3:GetObjectLegalHold"               Ownership,          Get     "get_obj_legal_hold"                "KeyStat"
    PutObjectLegalHold      "s3:PutObjectLegalHold"               Ownership,          Put     "put_obj_legal_hold"                "KeyWrite"
    CreateMultipartUpload   "s3:PutObject"                        OnBucket(Write),    Put     "init_multipart"                    "KeyUnknown"
    UploadPart              "s3:PutObject"                        OnBucket(Write),    Put     "put_obj"                           "KeyWrite"
    UploadPartCopy          "s3:PutObject"                        OnBucket(Write),    Put     "put_obj"                           "KeyWrite"
    CompleteMultipartUpload "s3:PutObject"                        OnBucket(Write),    Put     "complete_multipart"                "KeyUnknown"
    AbortMultipartUpload    "s3:AbortMultipartUpload"             OnBucket(Write),    Delete  "abort_multipart"                   "KeyDelete"
    ListParts               "s3:ListMultipartUploadParts"         OnBucket(Write),    List    "list_multipart"                    "KeyRead"
    // Swift's own.
    HeadAccount             "s3:ListAllMyBuckets"                 SignIn,             Get     "stat_account"                      "ListBuckets"
    PutAccountMetadata      ""                                    SignIn,             Put     "put_account_metadata"              "UnknownPOST"
    PutContainerMetadata    "s3:PutBucketTagging"                 OnBucket(Write),    Put     "put_bucket_metadata"               "BucketUnknown"
    PutObjectMetadata       "s3:PutObject"                        OnBucket(Write),    Put     "put_obj_metadata"                  "KeyWrite"
    BulkDelete              ""                                    SignIn,             Delete  "bulk_delete"                       "UnknownDELETE"
    // What no policy speaks of.
    Preflight               ""                                    Nothing,            Default "options_cors"                      "BucketUnknown"
    ReadUsage               ""                                    Nothing,            Default "get_usage"                         "UsageRead"
    UnknownOnBucket         ""                                    Ownership,          Default "unknown"                           "BucketUnknown"
    UnknownOnBucketAcl      ""                                    Ownership,          Default "unknown"                           "BucketUnknownACL"
    UnknownOnObject         ""                                    Ownership,          Default "unknown"                           "KeyUnknown"
    UnknownOnObjectAcl      ""                                    Ownership,          Default "unknown"                           "KeyUnknownACL"
    // Admin calls, and whatever else names no bucket.
    OtherGet                ""                                    SignIn,             Default "admin"                             "UnknownGET"
    OtherHead               ""                                    SignIn,             Default "admin"                             "UnknownHEAD"
    OtherPut                ""                                    SignIn,             Default "admin"                             "UnknownPUT"
    OtherPost               ""                                    SignIn,             Default "admin"                             "UnknownPOST"
    OtherDelete             ""                                    SignIn,             Default "admin"                             "UnknownDELETE"
}

impl Operation {
    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|operation| operation.name() == name)
    }

    /// The action that a policy names it by when it is about one given version.
    pub fn action_on_version(self) -> &'static str {
        match self.action() {
            "s3:GetObject" => "s3:GetObjectVersion",
            "s3:DeleteObject" => "s3:DeleteObjectVersion",
            "s3:GetObjectAcl" => "s3:GetObjectVersionAcl",
            "s3:PutObjectAcl" => "s3:PutObjectVersionAcl",
            "s3:GetObjectTagging" => "s3:GetObjectVersionTagging",
            "s3:PutObjectTagging" => "s3:PutObjectVersionTagging",
            "s3:DeleteObjectTagging" => "s3:DeleteObjectVersionTagging",
            action => action,
        }
    }

    /// An admin call, or an unknown request to the service, by its HTTP method.
    pub fn other(method: &str) -> Self {
        match method {
            "GET" => Self::OtherGet,
            "HEAD" => Self::OtherHead,
            "PUT" => Self::OtherPut,
            "DELETE" => Self::OtherDelete,
            _ => Self::OtherPost,
        }
    }

    /// What the release before counted it as. That release cannot read a journal with a name that it lacks.
    pub fn in_format_1(self) -> Self {
        match self {
            Self::GetBucketLogging | Self::PutBucketLogging => Self::UnknownOnBucket,
            known => known,
        }
    }

    /// Its counter in a report.
    pub fn report_name(self) -> &'static str {
        match self.class() {
            LimitClass::Default | LimitClass::Delete => "other",
            class => class.name(),
        }
    }
}

// Stored by name, so that the table can gain a row anywhere.
impl Serialize for Operation {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}

impl<'de> Deserialize<'de> for Operation {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let name = <&str>::deserialize(deserializer)?;
        Self::from_name(name).ok_or_else(|| serde::de::Error::custom("unknown operation"))
    }
}
