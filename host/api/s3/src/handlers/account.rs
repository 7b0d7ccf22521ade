//! `GET /?usage`, Ceph's extension by which users read their own quotas and what they store.

use weirgate_api::xml::Xml;
use weirgate_api::{Code, Error, Reply, Result};
use weirgate_engine::QuotaSetting;

use crate::Authorized;

pub async fn get_account_usage(call: &Authorized<'_>) -> Result<Reply> {
    if ["start-date", "end-date"].iter().any(|name| call.request.query.has(name)) {
        return Err(
            Code::NotImplemented.because("?usage gives quotas and storage; traffic is in the admin APIs")
        );
    }
    let user = call.caller.account().ok_or_else(Error::denied)?;
    let defaults = call.engine.config().defaults().await?;
    let of_user = QuotaSetting::of_user(Some(user), &defaults).bounds();
    let of_bucket = QuotaSetting::of_users_buckets(user, &defaults).bounds();
    let stored = call.engine.begin().user_tally(&user.id).await?;

    let mut xml = Xml::without_namespace("Usage");
    xml.group("Summary", |xml| {
        for (name, most) in [
            ("QuotaMaxBytes", of_user.bytes),
            ("QuotaMaxBuckets", user.max_buckets),
            ("QuotaMaxObjCount", of_user.objects),
            ("QuotaMaxBytesPerBucket", of_bucket.bytes),
            ("QuotaMaxObjCountPerBucket", of_bucket.objects),
        ] {
            xml.value(name, most.map_or(-1, i128::from));
        }
        xml.number("TotalBytes", stored.bytes)
            .number("TotalBytesRounded", stored.rounded_bytes)
            .number("TotalEntries", stored.objects);
    });
    Ok(xml.into_reply())
}
