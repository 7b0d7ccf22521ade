//! Listing, creating, inspecting and deleting buckets.

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use http::StatusCode;
use http::header::LOCATION;
use weirgate_api::reply::{self, ReplyExt};
use weirgate_api::xml::{Element, Xml};
use weirgate_api::{Code, Error, Reply, Result};
use weirgate_engine::Error::BucketExists;
use weirgate_model::{Bucket, BucketAddress, LockConfig, Operation, Versioning, bounds};

use super::owner::Owner;
use super::{acl, list, policy};
use crate::peek::CONFIGURATION;
use crate::{Authorized, tags};

pub async fn list_buckets(call: &Authorized<'_>) -> Result<Reply> {
    let request = call.request;
    let mut xml = Xml::new("ListAllMyBucketsResult");
    let Some(user) = call.caller.account() else {
        xml.group("Owner", |xml| _ = xml.text("ID", "anonymous")).group("Buckets", |_| ());
        return Ok(xml.into_reply());
    };
    let most = bounds::BUCKETS_IN_PAGE;
    let limit = request.number_parameter("max-buckets")?.unwrap_or(most);
    if !(1..=most).contains(&limit) {
        return Err(Code::InvalidArgument.because(format!("max-buckets must be 1 to {most}")));
    }
    let token = request
        .query
        .get("continuation-token")
        .filter(|token| !token.is_empty())
        .map(list::read_token)
        .transpose()?;
    let after = token.as_deref().map(BucketAddress::parse).transpose()?;
    let prefix = request.query.get("prefix");
    let mut buckets = call
        .engine
        .begin()
        .buckets_of(&user.id, prefix.unwrap_or_default(), after.as_ref(), limit + 1)
        .await?;
    let next = (buckets.len() > limit)
        .then(|| BASE64_URL_SAFE_NO_PAD.encode(buckets[limit - 1].address.to_string()));
    buckets.truncate(limit);

    Owner::find(call.engine, &user.inner_id()).await?.write(&mut xml, "Owner");
    xml.group("Buckets", |xml| {
        for bucket in buckets {
            xml.group("Bucket", |xml| {
                _ = xml.text("Name", bucket.address.name()).time("CreationDate", bucket.created)
            });
        }
    });
    xml.optional("Prefix", prefix).optional("ContinuationToken", next);
    Ok(xml.into_reply())
}

/// Creating a bucket that the caller already owns, just as it is, succeeds and changes nothing.
pub async fn create_bucket(call: &Authorized<'_>, body: &[u8]) -> Result<Reply> {
    let address = call.address()?;
    address
        .check_s3_rules()
        .and(address.check_not_reserved(call.engine.buckets().reserved_name()))
        .map_err(|invalid| Code::InvalidBucketName.because(invalid.0))?;
    call.engine.begin().refuse_reserved_name(&address).await.map_err(|error| match error {
        weirgate_engine::Error::Invalid(invalid) => Code::InvalidBucketName.because(invalid.0),
        other => other.into(),
    })?;
    if address.tenant() != call.caller.tenant() {
        return Err(Error::denied());
    }
    let mut bucket = call.engine.buckets().draft_bucket(address, call.writer()?.user_id()).await?;
    configure_new(call, &mut bucket, body).await?;
    match call.engine.buckets().create_bucket(&bucket).await {
        Ok(()) | Err(BucketExists) => {}
        Err(error) => return Err(error.into()),
    }
    let stored = call.engine.buckets().bucket(&bucket.address).await?;
    let stored = stored
        .filter(|stored| {
            (&stored.owner, &stored.acl) == (&bucket.owner, &bucket.acl)
                && (bucket.lock.is_none() || stored.lock.is_some())
                && (bucket.ownership.is_none() || stored.ownership == bucket.ownership)
        })
        .ok_or(BucketExists)?;

    let mut reply = reply::empty(StatusCode::OK);
    reply.set(LOCATION, format!("/{}", bucket.address.name()));
    // The request is metered against the bucket that it made.
    reply.extensions_mut().insert(stored);
    Ok(reply)
}

async fn configure_new(call: &Authorized<'_>, bucket: &mut Bucket, body: &[u8]) -> Result<()> {
    if !body.trim_ascii().is_empty() {
        let document = Element::parse(body, &CONFIGURATION)?;
        bucket.location = document
            .only(&["LocationConstraint", "Tags"])?
            .value("LocationConstraint")?
            .filter(|label: &String| !label.is_empty());
        if bucket.location.as_ref().is_some_and(|name| *name != call.site.region && !is_amazon_region(name)) {
            let why =
                format!("the location must be {}, or the name of one of Amazon's regions", call.site.region);
            return Err(Code::InvalidLocationConstraint.because(why));
        }
        if let Some(tags) = document.child("Tags")? {
            bucket.tags = tags::read_tags(tags.only(&["Tag"])?.all("Tag"), bounds::BUCKET_TAGS)?;
        }
    }
    if let Some(requested) = acl::RequestedAcl::from_headers(call).await? {
        bucket.acl = requested.resolve(&bucket.owner_inner_id(), bucket)?;
        acl::check_may_share_new_bucket(call, bucket)?;
    }
    if let Some(name) = call.request.header("x-amz-object-ownership") {
        policy::set_ownership(bucket, name)?;
    }
    if call.request.flag("x-amz-bucket-object-lock-enabled")? {
        if call.caller.is_confined() && !acl::may_on_new_bucket(call, Operation::PutObjectLockConfig, bucket)
        {
            return Err(Code::AccessDenied.because("object lock needs s3:PutBucketObjectLockConfiguration"));
        }
        bucket.versioning = Versioning::Enabled;
        bucket.lock = Some(LockConfig::default());
    }
    Ok(())
}

/// Clients send the region that they are configured for, whatever the endpoint.
fn is_amazon_region(name: &str) -> bool {
    const AREAS: [&str; 16] = [
        "af", "ap", "ca", "cn", "eu", "eu-isoe", "eusc-de", "il", "me", "mx", "sa", "us", "us-gov", "us-iso",
        "us-isob", "us-isof",
    ];
    const DIRECTIONS: [&str; 9] =
        ["central", "east", "north", "northeast", "northwest", "south", "southeast", "southwest", "west"];
    match name.rsplitn(3, '-').collect::<Vec<_>>()[..] {
        [number, direction, area] => {
            AREAS.contains(&area)
                && DIRECTIONS.contains(&direction)
                && matches!(number.as_bytes(), [b'1'..=b'9'])
        }
        _ => name == "EU",
    }
}

fn location<'a>(call: &'a Authorized) -> Result<&'a str> {
    Ok(call.bucket()?.location.as_ref().unwrap_or(&call.site.region))
}

pub async fn head_bucket(call: &Authorized<'_>) -> Result<Reply> {
    let bucket = call.bucket()?;
    let mut reply = reply::empty(StatusCode::OK);
    reply.set("x-amz-bucket-region", location(call)?);
    // Ceph's extension, by which owners read their own usage and quotas.
    if let Some(owner) = call.caller.user().filter(|user| user.id == bucket.owner) {
        let tally = call.engine.begin().bucket_tally(bucket.id).await?;
        let [of_user, of_bucket] = call.engine.quotas().quotas_in_force(bucket).await?;
        for (name, value) in [
            ("x-rgw-object-count", Some(tally.objects)),
            ("x-rgw-bytes-used", Some(tally.bytes)),
            ("x-rgw-quota-max-buckets", owner.max_buckets),
            ("x-rgw-quota-user-size", of_user.bytes),
            ("x-rgw-quota-user-objects", of_user.objects),
            ("x-rgw-quota-bucket-size", of_bucket.bytes),
            ("x-rgw-quota-bucket-objects", of_bucket.objects),
        ] {
            reply.set(name, value.map_or_else(|| "-1".into(), |value| value.to_string()));
        }
    }
    Ok(reply)
}

pub async fn delete_bucket(call: &Authorized<'_>) -> Result<Reply> {
    call.engine.buckets().delete_bucket(call.bucket()?).await?;
    Ok(reply::empty(StatusCode::NO_CONTENT))
}

pub fn get_location(call: &Authorized<'_>) -> Result<Reply> {
    let mut xml = Xml::new("LocationConstraint");
    xml.content(location(call)?);
    Ok(xml.into_reply())
}
