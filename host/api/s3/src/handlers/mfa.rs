//! MFA delete: the `x-amz-mfa` header, and what a bucket that asks for it forbids.

use weirgate_api::{Code, Result};
use weirgate_model::{Bucket, mfa};

use crate::Authorized;

const HEADER: &str = "x-amz-mfa";

/// What a request has shown of its caller's second factor.
#[derive(Clone, Copy)]
pub struct Proof(bool);

impl Proof {
    /// Spends the request's code, if it has one. One that is not right fails it, needed or not.
    pub async fn of(call: &Authorized<'_>) -> Result<Self> {
        let Some(header) = call.request.header(HEADER) else { return Ok(Self(false)) };
        let [serial, code] = header.split_whitespace().collect::<Vec<_>>()[..] else {
            return Err(
                Code::InvalidArgument.because(format!("{HEADER} must be a serial, a space and a code"))
            );
        };
        let user =
            call.caller.user().ok_or_else(|| Code::AccessDenied.because("only a user has MFA tokens"))?;
        call.engine.accounts().spend_mfa_code(&user.id, serial, mfa::Code::new(code)?).await?;
        Ok(Self(true))
    }

    pub fn require(self, needed: bool) -> Result<()> {
        if needed && !self.0 {
            return Err(Code::AccessDenied
                .because(format!("with MFA delete, this needs a token's serial and code in {HEADER}")));
        }
        Ok(())
    }
}

/// Whoever has only the keys could otherwise have a rule delete the versions.
pub fn check_lifecycle(bucket: &Bucket) -> Result<()> {
    let expires_versions =
        bucket.lifecycle.iter().any(|rule| rule.enabled && rule.superseded_expiry.is_some());
    if expires_versions && bucket.needs_mfa() {
        return Err(Code::InvalidBucketState
            .because("a bucket cannot have both MFA delete and a lifecycle rule that expires old versions"));
    }
    Ok(())
}
