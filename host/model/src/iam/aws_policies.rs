//! The managed policies that every account has, under the names that AWS gives them.

use std::sync::{Arc, LazyLock};

use super::{Detail, Entity, UserRef, Versions};
use crate::{Timestamp, User, UserId};

/// What their ARNs have for an account.
pub const AWS: &str = "aws";

/// Each allows these actions on every resource.
const POLICIES: [(&str, &str, &str); 9] = [
    ("AdministratorAccess", "Allows everything in the account.", "*"),
    ("AmazonS3FullAccess", "Allows everything on buckets and objects.", "s3:*"),
    ("AmazonS3ReadOnlyAccess", "Allows reading and listing buckets and objects.", "s3:Get* s3:List*"),
    ("AmazonSNSFullAccess", "Allows everything on topics.", "sns:*"),
    ("AmazonSNSReadOnlyAccess", "Allows reading and listing topics.", "sns:GetTopicAttributes sns:List*"),
    ("IAMFullAccess", "Allows everything in IAM.", "iam:*"),
    ("IAMReadOnlyAccess", "Allows reading and listing in IAM.", "iam:Get* iam:List*"),
    ("PowerUserAccess", "Allows everything but IAM.", "s3:* sns:* sts:*"),
    (
        "ReadOnlyAccess",
        "Allows reading and listing everything in the account.",
        "iam:Get* iam:List* s3:Get* s3:List* sns:Get* sns:List*",
    ),
];

/// In order of name. The id of each is `aws:NAME`.
pub fn aws_policies() -> &'static [Arc<Entity>] {
    static ALL: LazyLock<[Arc<Entity>; POLICIES.len()]> = LazyLock::new(|| POLICIES.map(make));
    &*ALL
}

fn make((name, description, actions): (&str, &str, &str)) -> Arc<Entity> {
    let created = Timestamp::default();
    let actions = actions.replace(' ', r#"", ""#);
    let statement = format!(r#"{{"Effect": "Allow", "Action": ["{actions}"], "Resource": "*"}}"#);
    let mut versions = Versions { description: description.into(), ..Versions::default() };
    versions.add(format!(r#"{{"Version": "2012-10-17", "Statement": [{statement}]}}"#).into(), created, true);
    Arc::new(Entity {
        id: format!("{AWS}:{name}"),
        account: AWS.into(),
        name: name.into(),
        path: "/".into(),
        owner: UserRef::to(&User::new(UserId::new(AWS).expect("a plain name"), created)),
        created,
        named: created,
        tags: Default::default(),
        policies: Default::default(),
        attached: Default::default(),
        detail: Detail::Policy(versions),
    })
}
