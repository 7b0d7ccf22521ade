//! What STS makes of an OpenID Connect token: the error codes of a refusal, and the token's condition keys.

use weirgate_api::{Code, Error};
use weirgate_auth::policy::fold_key;
use weirgate_integrations::oidc::{self, VerifiedToken};

pub fn refusal(error: oidc::Error) -> Error {
    let message = error.to_string();
    match error {
        oidc::Error::Invalid(_) => Code::InvalidIdentityToken.because(message),
        oidc::Error::Expired => Code::ExpiredTokenException.because(message),
        oidc::Error::Unavailable(_) => {
            Code::IDPCommunicationError.because(message).with_header("retry-after", "1")
        }
        oidc::Error::Engine(cause) => cause.into(),
    }
}

/// The values of the condition key `PROVIDER:CLAIM`.
pub fn condition_values(token: &VerifiedToken, key: &str) -> Vec<String> {
    let is = |claim: &str| fold_key(&format!("{}:{claim}", token.provider.name())) == key;
    match key {
        "aws:federatedprovider" => vec![token.provider.arn()],
        _ if is("aud") || is("app_id") => token.audiences.clone(),
        // Another claim whose name differs only in case must not pass for the subject.
        _ if is("sub") => vec![token.subject.clone()],
        _ => token.claim_values(is),
    }
}
