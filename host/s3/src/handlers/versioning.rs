//! A bucket's versioning state, and who pays for its requests.

use http::StatusCode;
use weirgate_model::Versioning;

use super::{configure, set};
use crate::xml::{Element, Xml};
use crate::{Authorized, Code, Reply, Result};

pub fn get_versioning(call: &Authorized) -> Result<Reply> {
    let status = match call.bucket()?.versioning {
        Versioning::Never => None,
        Versioning::Enabled => Some("Enabled"),
        Versioning::Suspended => Some("Suspended"),
    };
    let mut xml = Xml::new("VersioningConfiguration");
    xml.optional("Status", status);
    Ok(xml.into_reply())
}

pub async fn put_versioning(call: &Authorized<'_>, body: &[u8]) -> Result<Reply> {
    let document = Element::parse(body, &["VersioningConfiguration"])?;
    for mfa in document
        .only(&["Status", "MfaDelete", "MFADelete"])?
        .children
        .iter()
        .filter(|child| child.name != "Status")
    {
        if mfa.either("Enabled", "Disabled")? {
            return Err(Code::NotImplemented.because("this gateway does not implement MFA delete"));
        }
    }
    let enabled = document.required("Status")?.either("Enabled", "Suspended")?;
    configure(call, StatusCode::OK, |bucket| {
        if !enabled && bucket.lock.is_some() {
            return Err(Code::InvalidBucketState
                .because("versioning cannot be suspended in a bucket with object lock"));
        }
        bucket.versioning = if enabled { Versioning::Enabled } else { Versioning::Suspended };
        Ok(())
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
