//! DeleteObject and DeleteObjects.

use http::StatusCode;
use weirgate_api::reply::{self, ReplyExt};
use weirgate_api::request::{parse_key, parse_version};
use weirgate_api::xml::{Element, Xml};
use weirgate_api::{Code, Reply, Result, conditions};
use weirgate_auth::date;
use weirgate_engine::{Condition, Deleted, Deletion};
use weirgate_model::{Timestamp, bounds};

use super::{lock, mfa};
use crate::Authorized;
use crate::call::Target;

pub async fn delete_object(call: &Authorized<'_>) -> Result<Reply> {
    let request = call.request;
    let condition = Condition {
        size: request.number_header("x-amz-if-match-size")?,
        modified: request.header("x-amz-if-match-last-modified-time").map(parse_time).transpose()?,
        ..conditions::of_write(request)
    };
    let deletion = deletion(call, call.target()?, condition).await?;
    let version = deletion.version;
    mfa::Proof::of(call).await?.require(version.is_some() && call.bucket()?.needs_mfa())?;
    let mut outcomes = call
        .engine
        .objects()
        .delete_objects(call.bucket()?, &call.writer()?, &[deletion], call.change_context()?)
        .await?;
    let Deleted { marker } = outcomes.pop().transpose()?.unwrap_or_default();

    let mut reply = reply::empty(StatusCode::NO_CONTENT);
    if marker.is_some() {
        reply.set("x-amz-delete-marker", "true");
    }
    if let Some(version) = version.or(marker) {
        reply.set("x-amz-version-id", version.to_string());
    }
    Ok(reply)
}

pub async fn delete_objects(call: &Authorized<'_>, body: &[u8]) -> Result<Reply> {
    let document = Element::parse(body, &["Delete"])?;
    let quiet = document.only(&["Object", "Quiet"])?.flag("Quiet")?;
    let mut deletions = Vec::new();
    let mut entries = Vec::new();
    for object in document.between("Object", 1, bounds::PAGE)? {
        object.only(&["Key", "VersionId", "ETag", "Size", "LastModifiedTime"])?;
        let key = object.required("Key")?.literal()?;
        let version = object.child("VersionId")?;
        let version = version.map(Element::literal).transpose()?.map(str::trim).filter(|id| !id.is_empty());
        let condition = Condition {
            etag_in: object.value("ETag")?,
            size: object.value("Size")?,
            modified: object.child("LastModifiedTime")?.map(|time| parse_time(time.word())).transpose()?,
            ..Condition::default()
        };
        let parse = async {
            let version = version.map(parse_version).transpose()?;
            let target = Target { bucket: call.bucket()?.clone(), key: parse_key(key)?, version };
            deletion(call, target, condition).await
        };
        let accepted: Result<()> = parse.await.map(|deletion| deletions.push(deletion));
        entries.push((key, version, accepted));
        // A thousand keys against a long policy take a while.
        if call.caller.meets_policy(call.bucket()?) {
            tokio::task::yield_now().await;
        }
    }
    let names_versions = deletions.iter().any(|deletion| deletion.version.is_some());
    mfa::Proof::of(call).await?.require(names_versions && call.bucket()?.needs_mfa())?;
    let mut outcomes = call
        .engine
        .objects()
        .delete_objects(call.bucket()?, &call.writer()?, &deletions, call.change_context()?)
        .await?
        .into_iter();

    let mut xml = Xml::new("DeleteResult");
    for (key, version, accepted) in entries {
        match accepted.and_then(|()| Ok(outcomes.next().transpose()?.unwrap_or_default())) {
            Ok(_) if quiet => continue,
            Ok(Deleted { marker }) => xml.group("Deleted", |xml| {
                xml.text("Key", key).optional("VersionId", version);
                xml.optional("DeleteMarker", marker.map(|_| true)).optional("DeleteMarkerVersionId", marker);
            }),
            Err(error) => xml.group("Error", |xml| {
                xml.text("Key", key).optional("VersionId", version);
                xml.text("Code", error.code.name()).text("Message", &error.message);
            }),
        };
    }
    Ok(xml.into_reply())
}

async fn deletion(call: &Authorized<'_>, target: Target, condition: Condition) -> Result<Deletion> {
    call.authorizer().permit_deletion(target.as_object()).await?;
    Ok(Deletion {
        condition,
        bypass_governance: lock::bypasses(call, &target)?,
        ..Deletion::of(target.key, target.version)
    })
}

fn parse_time(text: &str) -> Result<Timestamp> {
    date::parse(text).ok_or_else(|| Code::InvalidArgument.because(format!("'{text}' is not a date")))
}
