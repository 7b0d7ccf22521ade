//! The operator's part of `/_weirgate`: users, buckets, limits, quotas, usage and settings, in the
//! gateway's own terms. Each dialect leaves something out and can be replaced, so the command line
//! does not rest on them.

pub mod access;
pub mod apply;
pub(super) mod buckets;
pub mod ending;
mod gateway;
pub mod history;
mod import;
mod keys;
mod limits;
pub mod types;
mod usage;
pub mod users;

use std::sync::Arc;

use bytes::Bytes;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use weirgate_auth::{Query, query};
use weirgate_engine::{Engine, Txn};
use weirgate_model::audit::Actor;
use weirgate_model::{Reach, UserId, bounds, text};
use weirgate_runtime::{Failure, Result};

/// An administrator's request.
pub struct OperatorRequest<'a> {
    pub engine: &'a Arc<Engine>,
    pub actor: Actor,
    pub reach: Reach,
    pub method: &'a str,
    /// Below `/_weirgate`, and still percent-encoded.
    pub path: &'a str,
    pub query: &'a Query,
    pub body: &'a Bytes,
}

/// `None` for a route that is not the operator's. A change commits with its audit entry, unless
/// the query has `dry-run`.
pub async fn answer(request: &OperatorRequest<'_>) -> Option<Result<Value>> {
    run(request).await.transpose()
}

async fn run(request: &OperatorRequest<'_>) -> Result<Option<Value>> {
    let segments =
        request.path.trim_start_matches('/').split('/').map(query::decode).collect::<Result<Vec<_>, _>>()?;
    let segments: Vec<&str> = segments.iter().map(|segment| &**segment).collect();
    let segments = &segments[..];
    let administrator = request.actor.user.as_deref().and_then(|id| UserId::new(id).ok());
    let txn = request.engine.begin().administered_by(administrator).audited_as(request.actor.clone());
    let txn = txn.within(users::reach_asked_for(request).await?);
    let (reply, has_changed) = txn.transact(|txn| Box::pin(attempt(request, txn, segments))).await?;
    if has_changed {
        // The change stands, whether or not commands on this machine learn of it.
        if (segments.contains(&"keys") || segments == ["apply"])
            && let Err(error) = request.engine.accounts().refresh_local_access().await
        {
            tracing::warn!(%error, "the data directory may name a key that is revoked");
        }
        if segments == ["clock"] {
            request.engine.clock().keep_time().await?;
        }
    }
    Ok(reply)
}

/// Also answers whether there is a change to commit.
async fn attempt(
    request: &OperatorRequest<'_>,
    txn: &mut Txn,
    segments: &[&str],
) -> Result<(Option<Value>, bool)> {
    let reply = route(request, txn, segments).await?;
    if reply.is_some() {
        request.refuse_parameters_but(&["dry-run", "overwrite", "purge", "reuse-id", "secrets"])?;
    }
    // The key that a dry run shows is never stored, so its secret needs no audit entry.
    if request.flag("dry-run")? && request.method != "GET" {
        txn.roll_back();
    }
    Ok((reply, txn.has_writes()))
}

async fn route(request: &OperatorRequest<'_>, txn: &mut Txn, segments: &[&str]) -> Result<Option<Value>> {
    Ok(Some(match (request.method, segments) {
        _ if segments.contains(&"") => return Ok(None),
        ("GET", ["status"]) => json!(gateway::status(txn).await?),
        ("GET" | "PATCH", ["settings"]) => json!(gateway::settings(request, txn).await?),
        ("GET" | "POST", ["clock"]) => json!(gateway::clock(request, txn).await?),
        ("GET", ["usage"]) => json!(usage::list(request, txn).await?),
        ("POST", ["apply"]) => json!(apply::all(request, txn).await?),
        ("GET", ["users"]) => json!(users::list(request, txn).await?),
        ("POST", ["users"]) => json!(users::create(request, txn).await?),
        ("GET", ["users", name]) => json!(users::read(request, txn, name).await?),
        ("PUT", ["users", id]) => json!(import::put(request, txn, id).await?),
        ("PATCH", ["users", name]) => json!(users::change(request, txn, name).await?),
        ("DELETE", ["users", name]) => json!(users::delete(request, txn, name).await?),
        ("GET", ["users", name, "keys"]) => json!(keys::list(request, txn, name).await?),
        ("POST", ["users", name, "keys"]) => json!(keys::add(request, txn, name).await?),
        ("GET", ["users", name, "history"]) => json!(history::read(txn, name, request.query).await?),
        ("GET" | "PUT" | "DELETE", ["users", name, "closure"]) => {
            json!(ending::closure(request, txn, name).await?)
        }
        ("PUT", ["users", name, "retention"]) => json!(ending::cap_retention(request, txn, name).await?),
        ("GET", ["keys", key]) => json!(keys::holder_of(txn, key).await?),
        ("DELETE", ["keys", key]) => json!(keys::revoke(txn, key).await?),
        ("GET", ["buckets"]) => json!(buckets::list(request, txn).await?),
        ("GET", ["buckets", name]) => json!(buckets::read(txn, name).await?),
        ("GET", ["buckets", name, "replication"]) => json!(buckets::copies(txn, name).await?),
        ("PATCH", ["buckets", name]) => json!(buckets::transfer(request, txn, name).await?),
        ("DELETE", ["buckets", name]) => json!(buckets::delete(request, txn, name).await?),
        ("GET" | "PATCH" | "DELETE", ["limits", target]) => {
            json!(limits::limits(request, txn, target).await?)
        }
        ("GET" | "PATCH" | "DELETE", ["quotas", target]) => json!(limits::quota(request, txn, target).await?),
        _ => return Ok(None),
    }))
}

impl OperatorRequest<'_> {
    fn json<T: DeserializeOwned>(&self) -> Result<T> {
        let body =
            text::decode(self.body).map_err(|_| Failure::invalid("The body must be JSON, in UTF-8."))?;
        serde_json::from_str(if body.trim_ascii().is_empty() { "{}" } else { body })
            .map_err(|cause| Failure::invalid(format!("The body is not the JSON expected: {cause}.")))
    }

    pub(super) fn flag(&self, name: &str) -> Result<bool> {
        Ok(super::management::flag(self.query, name)? == Some(true))
    }

    /// For a change, which must not go ahead on a mistyped `dry-run`.
    pub(super) fn refuse_parameters_but(&self, known: &[&str]) -> Result<()> {
        let is_unknown = |name: &&str| !known.contains(name) && !name.starts_with("X-Amz-");
        match self.query.iter().map(|(name, _)| name).find(is_unknown).filter(|_| self.method != "GET") {
            Some(name) => Err(Failure::invalid(format!("This call has no parameter {name:?}."))),
            None => Ok(()),
        }
    }

    /// The most items that a page may have.
    pub(super) fn limit(&self) -> Result<usize> {
        let limit = self.query.get("limit").map_or(Ok(bounds::PAGE), |text| text.trim().parse());
        let limit = limit.map_err(|_| Failure::invalid("The parameter limit must be a whole number."))?;
        Ok(limit.clamp(1, bounds::PAGE))
    }
}
