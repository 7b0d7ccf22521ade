//! Verifies a token of an OpenID Connect provider against the keys that the provider publishes.

mod claims;
mod key;
mod key_sets;
mod token;

use weirgate_engine::Engine;
use weirgate_model::iam::Provider;
use weirgate_s3::{Code, Error, Result};

pub use claims::Proven;
pub use key_sets::KeySets;
use token::Token;

/// `stated` is the provider that the request names, if it names one. Only a provider that the tenant
/// has registered is ever asked, whatever addresses or keys the token itself holds.
pub async fn verify(
    engine: &Engine,
    key_sets: &KeySets,
    tenant: &str,
    text: &str,
    stated: Option<&str>,
) -> Result<Proven> {
    let token = Token::parse(text)?;
    let issuer = token.claims.get("iss").and_then(|issuer| issuer.as_str()).unwrap_or_default();
    let provider = match issuer.len() <= weirgate_model::bounds::ARN_BYTES {
        true => engine.accounts().provider(tenant, Provider::name_of(issuer)).await?,
        false => None,
    };
    let provider = provider.filter(|provider| provider.is_issuer(issuer));
    let provider =
        provider.ok_or_else(|| refusal("is of an issuer that the role's tenant has not registered"))?;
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
    Proven::new(provider, token.claims, engine.now())
}

fn refusal(why: &str) -> Error {
    Code::InvalidIdentityToken.because(format!("the web identity token {why}"))
}
