//! Reading from the system that is being replaced.

use std::time::Duration;

use anyhow::{Context, Result};
use http::Method;
use percent_encoding::utf8_percent_encode;
use serde::de::DeserializeOwned;
use weirgate_auth::query::COMPONENT;

use crate::client::{Client, Refusal};

const TIMEOUT: Duration = Duration::from_secs(120);

pub async fn read<T: DeserializeOwned>(client: &Client, target: &str) -> Result<T> {
    let reading = tokio::time::timeout(TIMEOUT, client.json(Method::GET, target, vec![])).await;
    let reply = reading.with_context(|| format!("No answer came in {TIMEOUT:?}")).flatten();
    reply.with_context(|| format!("Cannot read {target} from the source"))
}

/// `None` if the source answers with one of these statuses.
pub async fn read_unless<T: DeserializeOwned>(
    client: &Client,
    target: &str,
    statuses: &[u16],
) -> Result<Option<T>> {
    match read(client, target).await {
        Err(error) if status_of(&error).is_some_and(|status| statuses.contains(&status)) => Ok(None),
        outcome => outcome.map(Some),
    }
}

pub fn status_of(error: &anyhow::Error) -> Option<u16> {
    error.downcast_ref::<Refusal>().map(|refusal| refusal.status.as_u16())
}

pub fn escape(value: &str) -> String {
    utf8_percent_encode(value, COMPONENT).to_string()
}
