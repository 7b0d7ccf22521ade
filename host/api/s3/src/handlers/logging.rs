//! A bucket's server access logging.

use std::sync::Arc;

use http::StatusCode;
use http::header::LAST_MODIFIED;
use weirgate_api::reply::ReplyExt;
use weirgate_api::request::parse_bucket;
use weirgate_api::xml::{Element, Xml};
use weirgate_api::{Code, Error, Reply, Result};
use weirgate_auth::LogDelivery;
use weirgate_model::logging::{DateSource, Logging};
use weirgate_model::{Bucket, Invalid, bounds};

use super::configure;
use crate::Authorized;

const DATE_SOURCES: [(DateSource, &str); 2] =
    [(DateSource::EventTime, "EventTime"), (DateSource::DeliveryTime, "DeliveryTime")];

pub fn get_logging(call: &Authorized) -> Result<Reply> {
    let bucket = call.bucket()?;
    let mut xml = Xml::new("BucketLoggingStatus");
    let Some(logging) = &bucket.logging else { return Ok(xml.into_reply()) };
    let target = match (logging.target.tenant(), logging.target.name()) {
        (tenant, name) if tenant == bucket.address.tenant() => name.to_owned(),
        (tenant, name) => format!("{tenant}:{name}"),
    };
    xml.group("LoggingEnabled", |xml| {
        xml.text("TargetBucket", &target).text("TargetPrefix", &logging.prefix);
        xml.group("TargetObjectKeyFormat", |xml| {
            match DATE_SOURCES.iter().find(|(source, _)| Some(*source) == logging.partitioned_by) {
                Some((_, name)) => {
                    xml.group("PartitionedPrefix", |xml| _ = xml.text("PartitionDateSource", name))
                }
                None => xml.group("SimplePrefix", |_| ()),
            };
        });
    });
    let mut reply = xml.into_reply();
    reply.set(LAST_MODIFIED, httpdate::fmt_http_date(logging.modified.to_system_time()));
    Ok(reply)
}

/// A status without `<LoggingEnabled>` switches logging off.
pub async fn put_logging(call: &Authorized<'_>, body: &[u8]) -> Result<Reply> {
    // As in Ceph, no policy lets another account silence a bucket's log, or have it sent elsewhere.
    if !call.caller.has_account(&call.bucket()?.owner) {
        return Err(Code::AccessDenied.because("only the bucket's owner can change its logging"));
    }
    let document = Element::parse(body, &["BucketLoggingStatus"])?;
    let wanted = match document.only(&["LoggingEnabled"])?.child("LoggingEnabled")? {
        Some(enabled) => Some(Arc::new(read(call, enabled).await?)),
        None => None,
    };
    let undated = |logging: &Logging| Logging { modified: Default::default(), ..logging.clone() };
    configure(call, StatusCode::OK, |bucket| {
        if bucket.logging.as_deref().map(undated) != wanted.as_deref().map(undated) {
            bucket.logging = wanted.clone();
        }
        Ok(())
    })
    .await
}

async fn read(call: &Authorized<'_>, enabled: &Element) -> Result<Logging> {
    let source = call.bucket()?;
    enabled.only(&["TargetBucket", "TargetPrefix", "TargetGrants", "TargetObjectKeyFormat"])?;
    let partitioned_by = enabled.child("TargetObjectKeyFormat")?.map(read_key_format).transpose()?.flatten();
    let prefix = enabled.child("TargetPrefix")?.map(Element::literal).transpose()?.unwrap_or_default();
    Invalid::unless(prefix.len() <= bounds::LOG_PREFIX_BYTES, || {
        format!("a TargetPrefix has at most {} bytes", bounds::LOG_PREFIX_BYTES)
    })?;
    let address = parse_bucket(enabled.required("TargetBucket")?.word(), source.address.tenant())?;
    // The code is Ceph's.
    let missing = || Code::NoSuchKey.because(format!("the target bucket {address} does not exist"));
    let target = &*call.engine.buckets().bucket(&address).await?.ok_or_else(missing)?;
    let source_owner = call.caller.account().ok_or_else(Error::denied)?;
    if !(LogDelivery { source: &source.address, source_owner, target, prefix }).is_allowed(prefix) {
        return Err(Code::AccessDenied.because(
            "the target bucket needs a policy that allows s3:PutObject to the service logging.s3.amazonaws.com, \
             with a condition on the source if that is another account's",
        ));
    }
    check_target(source, target)?;
    if let Some(grants) = enabled.child("TargetGrants")? {
        check_grants(grants, target)?;
    }
    Ok(Logging {
        target: address,
        target_owner: target.owner_inner_id(),
        prefix: prefix.into(),
        partitioned_by,
        modified: call.engine.now(),
    })
}

fn read_key_format(format: &Element) -> Result<Option<DateSource>> {
    format.only(&["SimplePrefix", "PartitionedPrefix"])?;
    let Some(partitioned) = format.child("PartitionedPrefix")? else { return Ok(None) };
    if format.child("SimplePrefix")?.is_some() {
        return Err(
            Code::MalformedXML.because("a key format is <SimplePrefix> or <PartitionedPrefix>, not both")
        );
    }
    let Some(named) = partitioned.only(&["PartitionDateSource"])?.child("PartitionDateSource")? else {
        return Ok(Some(DateSource::DeliveryTime));
    };
    let known = DATE_SOURCES.iter().find(|(_, name)| *name == named.word());
    Ok(Some(known.ok_or_else(|| named.bad_value())?.0))
}

fn check_target(source: &Bucket, target: &Bucket) -> Result<(), Invalid> {
    let obstacles = [
        (target.id == source.id, "be the bucket itself"),
        (target.logging.is_some(), "have logging of its own"),
        (target.requester_pays, "have its requesters pay"),
        (target.encryption.is_some(), "have default encryption"),
    ];
    match obstacles.into_iter().find(|(applies, _)| *applies) {
        Some((_, what)) => Err(Invalid(format!("the target bucket of a log must not {what}"))),
        None => Ok(()),
    }
}

/// The target's owner owns every log, so a grant to them changes nothing.
fn check_grants(grants: &Element, target: &Bucket) -> Result<()> {
    for grant in grants.only(&["Grant"])?.all("Grant") {
        if grant.required("Grantee")?.child("ID")?.is_none_or(|id| id.word() != target.owner.as_str()) {
            return Err(Code::NotImplemented
                .because("TargetGrants cannot share logs; give the target bucket a policy that does"));
        }
    }
    Ok(())
}
