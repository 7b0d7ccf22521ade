//! The steps of a request that differ between protocols. The gateway's pipeline calls them in the
//! order in which they stand here.

use std::ops::Deref;
use std::sync::Arc;

use async_trait::async_trait;
use weirgate_auth::{Authenticator, Caller};
use weirgate_engine::Engine;
use weirgate_model::{Bucket, Operation};

use crate::{Context, Payload, Reply, Request, Result};

/// The futures are boxed, so that each protocol's crate compiles its own handlers.
#[async_trait]
pub trait Protocol: Sync {
    /// The common request, with whatever else this protocol has parsed from it.
    type Request: Deref<Target = Request> + Send + Sync;

    /// Only `authorize` can make one, so `handle` cannot be called without that check.
    type Permit: Send;

    /// The operation that the request is authorised, limited and billed as.
    fn route(&self, request: &Self::Request) -> Operation;

    /// Finds the caller, and tells `payload` what to verify as it is read.
    async fn authenticate(
        &self,
        authenticator: &Authenticator,
        request: &mut Self::Request,
        payload: &mut Payload,
    ) -> Result<Caller>;

    /// The bucket that the request names, if it exists.
    async fn find_bucket(
        &self,
        engine: &Engine,
        request: &mut Self::Request,
        caller: &Caller,
    ) -> Result<Option<Arc<Bucket>>>;

    /// Decides before any object data is read. The bucket that is left in `context` determines who pays.
    async fn authorize(&self, context: &mut Context<'_>, request: &Self::Request) -> Result<Self::Permit>;

    fn admission(&self, _request: &Self::Request) -> Admission {
        Admission::Limited
    }

    /// Whether the handler holds the whole body in memory, although the operation is an upload or a copy.
    fn buffers_upload(&self, _request: &Self::Request) -> bool {
        false
    }

    async fn handle(
        &self,
        permit: Self::Permit,
        context: &Context<'_>,
        request: &Self::Request,
        payload: &mut Payload,
    ) -> Result<Reply>;

    /// Turns the outcome of the steps above into a reply in the protocol's own form.
    fn render(&self, request: &Self::Request, caller: &Caller, outcome: Result<Reply>) -> Reply;
}

/// How rate limits and billing treat a request.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Admission {
    Limited,
    /// It is billed, but once it is authorised the payer's limits do not hold it up.
    Exempt,
    /// It is neither limited nor billed.
    Unmetered,
}
