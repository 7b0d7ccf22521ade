//! A bucket's policy, its public access block, and who owns its objects.

use http::StatusCode;
use http::header::CONTENT_TYPE;
use weirgate_api::reply::ReplyExt;
use weirgate_api::xml::{self, Element, Xml};
use weirgate_api::{Code, Reply, Result};
use weirgate_auth::policy::{Kind, Policy};
use weirgate_model::acl::Acl;
use weirgate_model::{Bucket, BucketPolicy, Ownership, PublicAccessBlock};

use super::{configure, set};
use crate::Authorized;

pub fn get_policy(call: &Authorized) -> Result<Reply> {
    let policy = call
        .bucket()?
        .policy
        .as_ref()
        .ok_or_else(|| Code::NoSuchBucketPolicy.because("the bucket has no policy"))?;
    let mut reply = Reply::new(policy.text.as_bytes().to_vec().into());
    reply.set(CONTENT_TYPE, "application/json");
    Ok(reply)
}

pub async fn put_policy(call: &Authorized<'_>, body: &[u8]) -> Result<Reply> {
    let text =
        xml::decode_text(body).ok_or_else(|| Code::MalformedPolicy.because("the policy is not UTF-8"))?;
    let is_public = Policy::parse(Kind::Bucket, &text)
        .map_err(|invalid| Code::MalformedPolicy.because(invalid.0))?
        .is_public();
    let policy = BucketPolicy {
        text: text.into(),
        binds_owner: call.request.flag("x-amz-confirm-remove-self-bucket-access")?,
        written: call.engine.format().date_of_policy().await?,
    };
    configure(call, StatusCode::NO_CONTENT, |bucket| {
        if is_public && bucket.blocks().new_policies {
            return Err(Code::AccessDenied.because("the bucket blocks public policies"));
        }
        bucket.policy = Some(policy.clone());
        Ok(())
    })
    .await
}

pub fn get_policy_status(call: &Authorized) -> Result<Reply> {
    let bucket = call.bucket()?;
    let policy =
        bucket.policy.as_ref().map(|policy| Policy::cached(Kind::Bucket, &policy.text)).transpose()?;
    let mut xml = Xml::new("PolicyStatus");
    xml.value("IsPublic", bucket.acl.is_public() || policy.is_some_and(|policy| policy.is_public()));
    Ok(xml.into_reply())
}

const BLOCKS: [&str; 4] =
    ["BlockPublicAcls", "IgnorePublicAcls", "BlockPublicPolicy", "RestrictPublicBuckets"];

pub fn get_public_access(call: &Authorized) -> Result<Reply> {
    let missing =
        || Code::NoSuchPublicAccessBlockConfiguration.because("the bucket has no public access block");
    let block = call.bucket()?.public_access.ok_or_else(missing)?;
    let mut xml = Xml::new("PublicAccessBlockConfiguration");
    for (name, blocks) in BLOCKS.into_iter().zip([
        block.new_acls,
        block.existing_acls,
        block.new_policies,
        block.existing_policies,
    ]) {
        xml.value(name, blocks);
    }
    Ok(xml.into_reply())
}

pub async fn put_public_access(call: &Authorized<'_>, body: &[u8]) -> Result<Reply> {
    let document = Element::parse(body, &["PublicAccessBlockConfiguration"])?;
    let [new_acls, existing_acls, new_policies, existing_policies] =
        BLOCKS.map(|name| document.only(&BLOCKS)?.flag(name));
    let block = PublicAccessBlock {
        new_acls: new_acls?,
        existing_acls: existing_acls?,
        new_policies: new_policies?,
        existing_policies: existing_policies?,
    };
    set(call, |bucket| bucket.public_access = Some(block)).await
}

const OWNERSHIPS: [(Ownership, &str); 3] = [
    (Ownership::ObjectWriter, "ObjectWriter"),
    (Ownership::BucketOwnerPreferred, "BucketOwnerPreferred"),
    (Ownership::BucketOwnerEnforced, "BucketOwnerEnforced"),
];

pub fn get_ownership(call: &Authorized) -> Result<Reply> {
    let ownership = call.bucket()?.ownership;
    let name = OWNERSHIPS.iter().find(|(each, _)| Some(*each) == ownership).map(|(_, name)| *name);
    let name = name.ok_or_else(|| {
        Code::OwnershipControlsNotFoundError.because("the bucket has no ownership controls")
    })?;
    let mut xml = Xml::new("OwnershipControls");
    xml.group("Rule", |xml| _ = xml.text("ObjectOwnership", name));
    Ok(xml.into_reply())
}

pub async fn put_ownership(call: &Authorized<'_>, body: &[u8]) -> Result<Reply> {
    let document = Element::parse(body, &["OwnershipControls"])?;
    let name = document.only(&["Rule"])?.required("Rule")?.required("ObjectOwnership")?.word();
    configure(call, StatusCode::OK, |bucket| set_ownership(bucket, name)).await
}

pub fn set_ownership(bucket: &mut Bucket, name: &str) -> Result<()> {
    let known = OWNERSHIPS.iter().find(|(_, each)| *each == name);
    let unknown = || {
        Code::InvalidArgument
            .because("the ownership is ObjectWriter, BucketOwnerPreferred or BucketOwnerEnforced")
    };
    bucket.ownership = Some(known.ok_or_else(unknown)?.0);
    if bucket.ignores_acls() && bucket.acl != Acl::Private {
        return Err(Code::InvalidBucketAclWithObjectOwnership
            .because("BucketOwnerEnforced needs the bucket's ACL to be private"));
    }
    Ok(())
}
