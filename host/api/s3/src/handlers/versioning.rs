//! A bucket's versioning state, and who pays for its requests.

use http::StatusCode;
use weirgate_api::xml::{Element, Xml};
use weirgate_api::{Code, Reply, Result};
use weirgate_model::Versioning;

use super::{configure, mfa, set};
use crate::Authorized;

pub fn get_versioning(call: &Authorized) -> Result<Reply> {
    let status = match call.bucket()?.versioning {
        Versioning::Never => None,
        Versioning::Enabled => Some("Enabled"),
        Versioning::Suspended => Some("Suspended"),
    };
    let mut xml = Xml::new("VersioningConfiguration");
    let mfa_delete = call.bucket()?.mfa_delete.map(|on| if on { "Enabled" } else { "Disabled" });
    xml.optional("Status", status).optional("MfaDelete", mfa_delete);
    Ok(xml.into_reply())
}

pub async fn put_versioning(call: &Authorized<'_>, body: &[u8]) -> Result<Reply> {
    let document = Element::parse(body, &["VersioningConfiguration"])?;
    document.only(&["Status", "MfaDelete", "MFADelete"])?;
    let mfa_delete = match (document.child("MfaDelete")?, document.child("MFADelete")?) {
        (Some(_), Some(_)) => return Err(Code::MalformedXML.because("<MfaDelete> is given twice")),
        (one, other) => one.or(other).map(|state| state.either("Enabled", "Disabled")).transpose()?,
    };
    let enabled = document.required("Status")?.either("Enabled", "Suspended")?;
    let proof = mfa::Proof::of(call).await?;
    configure(call, StatusCode::OK, |bucket| {
        if !enabled && bucket.lock.is_some() {
            return Err(Code::InvalidBucketState
                .because("versioning cannot be suspended in a bucket with object lock"));
        }
        let before = (bucket.versioning, bucket.needs_mfa());
        bucket.versioning = if enabled { Versioning::Enabled } else { Versioning::Suspended };
        bucket.mfa_delete = mfa_delete.or(bucket.mfa_delete);
        let after = (bucket.versioning, bucket.needs_mfa());
        proof.require(before != after && (before.1 || after.1))?;
        mfa::check_lifecycle(bucket)
    })
    .await
}

pub fn get_request_payment(call: &Authorized) -> Result<Reply> {
    let mut xml = Xml::new("RequestPaymentConfiguration");
    xml.text("Payer", if call.bucket()?.requester_pays { "Requester" } else { "BucketOwner" });
    Ok(xml.into_reply())
}

pub async fn put_request_payment(call: &Authorized<'_>, body: &[u8]) -> Result<Reply> {
    let requester_pays = Element::parse(body, &["RequestPaymentConfiguration"])?
        .only(&["Payer"])?
        .required("Payer")?
        .either("Requester", "BucketOwner")?;
    set(call, |bucket| bucket.requester_pays = requester_pays).await
}
