//! Listing, creating, inspecting, changing and deleting containers.

use http::StatusCode;
use weirgate_api::reply::{ReplyExt, empty};
use weirgate_api::{Code, Reply, Result};
use weirgate_engine::Error::{BucketExists, Conflict};
use weirgate_engine::{ListQuery, Listed};
use weirgate_model::Operation::{GetBucketAcl, PutBucketAcl, PutContainerMetadata};
use weirgate_model::{Bucket, BucketAddress, Invalid, Object, Versioning, bounds, swift};

use super::listing::{self, Row};
use super::metadata::{self, CONTAINER};
use super::{acl, attributes};
use crate::Authorized;
use crate::reply::{self, Format};
use crate::window::Window;

pub const DEFAULT_POLICY: &str = "default-placement";
const POLICY: &str = "x-storage-policy";

pub async fn head(call: &Authorized<'_>) -> Result<Reply> {
    describe(call, empty(StatusCode::NO_CONTENT)).await
}

pub async fn list(call: &Authorized<'_>) -> Result<Reply> {
    let format = Format::wanted(call.request)?;
    let window = Window::of(call.request)?;
    let bucket = call.bucket()?;
    // Clients ask for versions whenever they empty an account. Without any, the plain listing has all.
    if call.request.query.has("versions") && bucket.versioning != Versioning::Never {
        return Err(Code::NotImplemented.because("versions are listed through S3 only"));
    }
    let rows = objects(call, bucket, &window).await?;
    describe(call, listing::render(format, ["container", "object"], bucket.address.name(), rows)).await
}

async fn objects(call: &Authorized<'_>, bucket: &Bucket, window: &Window<'_>) -> Result<Vec<Row>> {
    let mut rows = Vec::new();
    let mut next = Some(window.marker.to_owned());
    while let Some(after) = next.filter(|_| rows.len() < window.limit) {
        let limit = (window.limit - rows.len()).min(bounds::PAGE);
        let query = ListQuery { prefix: &window.prefix, delimiter: window.delimiter, after: &after, limit };
        let mut page = Vec::new();
        let add = |listed: Listed<Object>| {
            page.push(match listed {
                Listed::Entry(key, object) => row(key, &object),
                Listed::Prefix(prefix) => Row { name: prefix.into(), fields: None },
            })
        };
        next = call.engine.objects().list_current(bucket, query, add).await?.next;
        for entry in page {
            match (window.is_folder, &entry.fields) {
                _ if window.ends_before(&entry.name) => return Ok(rows),
                // An object whose name ends in a slash stands for a folder, and is listed in its parent.
                (true, None) => rows
                    .extend(call.current(bucket, &entry.name).await?.map(|object| row(&entry.name, &object))),
                (true, Some(_)) if entry.name == window.prefix => {}
                _ => rows.push(entry),
            }
        }
        tokio::task::yield_now().await;
    }
    Ok(rows)
}

fn row(key: &str, object: &Object) -> Row {
    let (bytes, hash) = object.as_segment();
    let mut fields = vec![
        ("hash", hex::encode(object.etag.md5).into()),
        ("bytes", bytes.into()),
        ("content_type", attributes::content_type(&object.attributes).into()),
        ("last_modified", reply::listed_time(object.modified).into()),
    ];
    fields.extend(attributes::is_static(object).then(|| ("slo_etag", format!("\"{hash}\"").into())));
    Row { name: key.into(), fields: Some(fields) }
}

async fn describe(call: &Authorized<'_>, mut reply: Reply) -> Result<Reply> {
    let bucket = call.bucket()?;
    let tally = call.engine.begin().bucket_tally(bucket.id).await?;
    reply
        .set("x-container-object-count", tally.objects.to_string())
        .set("x-container-bytes-used", tally.bytes.to_string())
        .set("x-container-bytes-used-actual", tally.rounded_bytes.to_string())
        .set(POLICY, policy_of(bucket));
    reply::set_timestamp(&mut reply, bucket.created);
    metadata::describe(call, &mut reply, CONTAINER, &bucket.owner, &bucket.swift)?;
    if call.permit(GetBucketAcl, bucket, None, None).is_ok() {
        acl::describe(call.engine, &mut reply, bucket).await?;
    }
    Ok(reply)
}

fn policy_of(bucket: &Bucket) -> &str {
    bucket.storage_policy.as_deref().unwrap_or(DEFAULT_POLICY)
}

/// A container that the caller already owns is changed as a POST would change it.
pub async fn create(call: &Authorized<'_>) -> Result<Reply> {
    let engine = call.engine;
    let owner = &call.user()?.id;
    let address = call.request.target.address(engine, call.caller).await?;
    if address.tenant() != owner.tenant() {
        return Err(Code::AccessDenied.because("the name is TENANT:CONTAINER, and the tenant is not yours"));
    }
    let mut status = StatusCode::ACCEPTED;
    if engine.buckets().bucket(&address).await?.is_none() {
        match engine.buckets().create_bucket(&draft(call, address.clone()).await?).await {
            Ok(()) => status = StatusCode::CREATED,
            Err(BucketExists) => {}
            Err(error) => return Err(error.into()),
        }
    }
    let bucket = engine.buckets().bucket(&address).await?.ok_or(Conflict)?;
    if bucket.owner != *owner {
        return Err(Code::BucketAlreadyExists.because("another user has a container with this name"));
    }
    if status == StatusCode::ACCEPTED {
        change(call, &bucket).await?;
    }
    let mut reply = empty(status);
    // The request is metered against the bucket that it made.
    reply.extensions_mut().insert(bucket);
    Ok(reply)
}

async fn draft(call: &Authorized<'_>, address: BucketAddress) -> Result<Bucket> {
    let reads_back = swift::container_address(address.name(), address.tenant())? == address;
    Invalid::unless(reads_back, || "a container's name must not itself read as TENANT:CONTAINER".into())?;
    let mut bucket = call.engine.buckets().draft_bucket(address, call.user()?.id.clone()).await?;
    if let Some(label) = call.request.given(POLICY) {
        Invalid::unless_name("a storage policy", label, bounds::LABEL_BYTES)?;
        bucket.storage_policy = Some(label.into());
    }
    configure(call, &acl::Holders::named_by(call.engine, call.request).await?, &mut bucket)?;
    Ok(bucket)
}

pub async fn update(call: &Authorized<'_>) -> Result<Reply> {
    change(call, call.bucket()?).await?;
    Ok(empty(StatusCode::NO_CONTENT))
}

/// Clients put a container before every upload. Where that changes nothing, it writes nothing.
async fn change(call: &Authorized<'_>, bucket: &Bucket) -> Result<()> {
    let mut changed = bucket.clone();
    configure(call, &acl::Holders::named_by(call.engine, call.request).await?, &mut changed)?;
    if changed == *bucket {
        return Ok(());
    }
    let holders = acl::Holders::named_by(call.engine, call.request).await?;
    let checked = |bucket: &mut Bucket| {
        call.permit(PutContainerMetadata, bucket, None, None).and_then(|()| configure(call, &holders, bucket))
    };
    call.engine.buckets().update_bucket(bucket, checked).await
}

fn configure(call: &Authorized, holders: &acl::Holders, bucket: &mut Bucket) -> Result<()> {
    if call.request.given(POLICY).is_some_and(|label| !label.eq_ignore_ascii_case(policy_of(bucket))) {
        return Err(Code::InvalidBucketState.because("a container's storage policy cannot change"));
    }
    if acl::is_named(call.request) {
        call.permit(PutBucketAcl, bucket, None, None)?;
        acl::apply(call.request, holders, bucket)?;
    }
    metadata::apply(call, CONTAINER, &bucket.owner, &mut bucket.swift)
}

pub async fn delete(call: &Authorized<'_>) -> Result<Reply> {
    call.engine.buckets().delete_bucket(call.bucket()?).await?;
    Ok(empty(StatusCode::NO_CONTENT))
}
