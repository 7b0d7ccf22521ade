//! Keys that can do less than their customer. Each is an IAM user with one key and one policy.

use futures_util::future::BoxFuture;
use serde_json::{Value, json};
use weirgate_model::iam::{Detail, Entity, UserDetail};
use weirgate_model::{Bucket, Invalid, Key, ObjectKey, User};

use crate::{Result, Txn};

const READS: [&str; 2] = ["s3:GetObject*", "s3:ListMultipartUploadParts"];
const WRITES: [&str; 8] = [
    "s3:PutObject",
    "s3:PutObjectTagging",
    "s3:PutObjectVersionTagging",
    "s3:DeleteObject",
    "s3:DeleteObjectVersion",
    "s3:DeleteObjectTagging",
    "s3:DeleteObjectVersionTagging",
    "s3:AbortMultipartUpload",
];
const LISTINGS: [&str; 3] = ["s3:ListBucket", "s3:ListBucketVersions", "s3:ListBucketMultipartUploads"];
/// What backup programs ask about a bucket before they use it.
const QUESTIONS: [&str; 3] =
    ["s3:GetBucketLocation", "s3:GetBucketVersioning", "s3:GetBucketObjectLockConfiguration"];

/// What a key may do. It can never use IAM, STS or an admin API.
#[derive(Clone, Copy)]
pub struct Restriction<'a> {
    pub bucket: Option<&'a Bucket>,
    pub prefix: Option<&'a str>,
    pub read_only: bool,
}

impl Restriction<'_> {
    fn in_words(self) -> String {
        let access = if self.read_only { "read-only" } else { "read-write" };
        match (self.bucket, self.prefix) {
            (None, _) => format!("{access}, all buckets"),
            (Some(bucket), None) => format!("{access}, {}", bucket.address.name()),
            (Some(bucket), Some(prefix)) => format!("{access}, {}/{prefix}", bucket.address.name()),
        }
    }

    /// All else is denied, so that no bucket policy can widen the key.
    fn statements(self) -> Vec<Value> {
        let statement = |effect, actions: (&str, &[&str]), resources: (&str, &[&str])| json!({ "Effect": effect, actions.0: actions.1, resources.0: resources.1 });
        let everywhere = ("Resource", &["*"][..]);
        let prefix = literal(self.prefix.unwrap_or_default());
        let itself = self.bucket.map_or("arn:aws:s3:::*".into(), |bucket| {
            format!("arn:aws:s3::{}:{}", bucket.address.tenant(), literal(bucket.address.name()))
        });
        let objects = format!("{itself}/{prefix}*");
        let resources = [&*itself, &objects];
        let mut actions = [&READS[..], &LISTINGS, &QUESTIONS].concat();
        actions.extend(self.bucket.is_none().then_some("s3:ListAllMyBuckets"));
        if !self.read_only {
            // Many programs create their bucket before they write, and expect to hear that they have it.
            actions.extend(WRITES.into_iter().chain(["s3:CreateBucket"]));
        }
        // An upload that asks for a private ACL fails if this is denied, and needs no Allow.
        let tolerated = [&actions[..], &["s3:PutObjectAcl"]].concat();
        let mut all = vec![
            statement("Allow", ("Action", &actions), ("Resource", &resources)),
            statement("Deny", ("NotAction", if self.read_only { &actions } else { &tolerated }), everywhere),
            statement("Deny", ("Action", &["*"]), ("NotResource", &resources)),
        ];
        if self.prefix.is_some() {
            let mut outside = statement("Deny", ("Action", &LISTINGS), everywhere);
            outside["Condition"] = json!({ "StringNotLike": { "s3:prefix": format!("{prefix}*") } });
            all.push(outside);
        }
        all
    }
}

/// The text as a policy writes it, with nothing taken for a wildcard or a variable.
fn literal(text: &str) -> String {
    text.chars().map(|c| if "*?$".contains(c) { format!("${{{c}}}") } else { c.into() }).collect()
}

impl Txn {
    /// Gives the customer a key with a restriction, and returns the IAM user who holds it.
    pub fn add_restricted_key<'f>(
        &'f mut self,
        customer: &'f User,
        key: Key,
        restriction: Restriction<'f>,
    ) -> BoxFuture<'f, Result<Entity>> {
        Box::pin(async move {
            Invalid::unless(restriction.prefix.is_none() || restriction.bucket.is_some(), || {
                "a prefix needs a bucket".into()
            })?;
            Invalid::unless(customer.membership.is_none(), || {
                "this user is a member of an account; give the account the restricted key".into()
            })?;
            restriction.prefix.map(ObjectKey::new).transpose()?;
            let detail = UserDetail {
                keys: vec![key],
                restriction: Some(restriction.in_words()),
                ..Default::default()
            };
            let mut user = self.engine.accounts().draft_entity(customer, "", "/keys/", Detail::User(detail));
            user.name = format!("key-{}", user.id);
            let policy = json!({ "Version": "2012-10-17", "Statement": restriction.statements() });
            user.policies.0.insert("restriction".into(), policy.to_string().into());
            self.save_entity(user.clone()).await.map(|()| user)
        })
    }

    /// Revokes a key of an IAM user. A user who was made for that key goes too.
    pub async fn revoke_iam_key(&mut self, user: &Entity, access_key: &str) -> Result<()> {
        let mut changed = user.clone();
        let Some(detail) = changed.user_mut() else { return Ok(()) };
        detail.keys.retain(|key| key.id.as_str() != access_key);
        if detail.keys.is_empty() && detail.restriction.is_some() {
            return self.discard_entity(user).await;
        }
        self.save_entity(changed).await
    }
}
