//! Verifies a token of an OpenID Connect provider against the keys that the provider publishes.

mod claims;
mod crypto;
mod key;
mod key_sets;
mod token;

use weirgate_engine::Engine;
use weirgate_model::bounds;
use weirgate_model::iam::{Provider, UserRef};

pub use claims::VerifiedToken;
pub use key_sets::KeySets;
use token::Token;

type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a token is not accepted. The first three messages are fit for an anonymous caller.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("the web identity token {0}")]
    Invalid(String),
    #[error("the web identity token has expired")]
    Expired,
    #[error("the identity provider {0}")]
    Unavailable(&'static str),
    #[error(transparent)]
    Engine(#[from] weirgate_engine::Error),
}

/// `stated` is the provider that the request names, if it names one. Only a provider that serves the
/// customer is ever asked, whatever addresses or keys the token itself holds.
pub async fn verify(
    engine: &Engine,
    key_sets: &KeySets,
    customer: &UserRef,
    text: &str,
    stated: Option<&str>,
) -> Result<VerifiedToken> {
    let token = Token::parse(text)?;
    let issuer = token.claims.get("iss").and_then(|issuer| issuer.as_str()).unwrap_or_default();
    let provider = if issuer.len() <= bounds::ARN_BYTES {
        engine.accounts().provider(customer, Provider::name_of(issuer)).await?
    } else {
        None
    };
    let provider = provider.filter(|provider| provider.is_issuer(issuer));
    let provider =
        provider.ok_or_else(|| refusal("is of an issuer that the role's account has not registered"))?;
    if stated.is_some_and(|stated| !provider.name().starts_with(Provider::name_of(stated))) {
        return Err(refusal("is of another issuer than ProviderId names"));
    }
    let key = key_sets.find(&provider.url, |key| key.signed(&token)).await?;
    let key = key.ok_or_else(|| refusal("is not signed with a key that its issuer publishes"))?;
    if !provider.thumbprints.is_empty() && !key.has_thumbprint_among(&provider.thumbprints) {
        return Err(refusal(
            "is signed with a key that has no certificate with one of the provider's thumbprints",
        ));
    }
    VerifiedToken::new(provider, token.claims, engine.now())
}

fn refusal(why: &str) -> Error {
    Error::Invalid(why.into())
}
