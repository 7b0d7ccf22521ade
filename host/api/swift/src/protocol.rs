//! Which requests are Swift's, and Swift's part in each step of the pipeline.

use std::ops::ControlFlow;
use std::sync::Arc;

use async_trait::async_trait;
use http::Method;
use http::header::AUTHORIZATION;
use http::request::Parts;
use weirgate_api::{Context, Payload, Peer, Protocol, Reply, Result, Site};
use weirgate_auth::{Authenticator, Caller, Projects};
use weirgate_engine::Engine;
use weirgate_model::{Bucket, BucketAddress, Needs, Operation};

use crate::call::{Call, Permit};
use crate::request::{Endpoint, TOKEN_HEADERS, is_signed};
use crate::token::Tokens;
use crate::{Authorized, Request, handlers, info, reply, route, temp_url};

pub struct Swift {
    engine: Arc<Engine>,
    tokens: Tokens,
}

impl Swift {
    /// `token_life` is in seconds. With `projects`, Keystone is asked about tokens that are not the gateway's own.
    pub fn new(engine: Arc<Engine>, token_life: u64, projects: Option<Arc<Projects>>) -> Self {
        Self { tokens: Tokens { engine: engine.clone(), token_life, projects }, engine }
    }

    /// `/swift` and `/auth` are names that no bucket has. Swift's usual `/v1` and `/info` are not, so
    /// they are taken only from requests that cannot be meant for a bucket.
    pub async fn claims(&self, head: &Parts, site: &Site) -> Result<bool> {
        let fits = match head.uri.path().split('/').nth(1).unwrap_or_default() {
            "swift" | "auth" => true,
            "v1" => TOKEN_HEADERS.iter().any(|name| head.headers.contains_key(*name)) || is_signed(&head.uri),
            "info" if head.uri.path() == "/info" && head.method == Method::GET => {
                self.engine.buckets().bucket(&BucketAddress::new("", "info")?).await?.is_none()
            }
            _ => false,
        };
        Ok(fits
            && !head.headers.get(AUTHORIZATION).is_some_and(|value| value.as_bytes().starts_with(b"AWS"))
            && site.bucket_in(&head.headers).is_none_or(|name| BucketAddress::RESERVED.contains(&&*name)))
    }

    /// A request for the pipeline, or the reply to one that is about no account and so has no payer:
    /// a sign-in, `/info`, or a request that cannot be parsed.
    pub async fn parse(&self, head: Parts, peer: Peer, id: Arc<str>) -> ControlFlow<Reply, Request> {
        let outcome = match Request::parse(head, peer, id.clone()) {
            Ok(request) => match request.endpoint {
                Endpoint::Storage => return ControlFlow::Continue(request),
                _ if ![Method::GET, Method::HEAD].contains(&request.method) => {
                    Err(route::wrong_method("GET, HEAD"))
                }
                Endpoint::Auth => self.tokens.sign_in(&request).await,
                Endpoint::Info => Ok(info::describe()),
            },
            Err(error) => Err(error),
        };
        ControlFlow::Break(reply::finish(outcome, &Caller::Anonymous, &id))
    }
}

#[async_trait]
impl Protocol for Swift {
    type Request = Request;
    type Permit = Permit;

    fn route(&self, request: &Request) -> Operation {
        route::route(request)
    }

    async fn authenticate(
        &self,
        _: &Authenticator,
        request: &mut Request,
        _: &mut Payload,
    ) -> Result<Caller> {
        match request.token() {
            _ if request.method == Method::OPTIONS => Ok(Caller::Anonymous),
            _ if request.is_temp_url() => {
                let (caller, scope) = temp_url::verify(&self.engine, request).await?;
                request.temp_url = Some(scope);
                Ok(caller)
            }
            Some(token) => self.tokens.verify(token).await,
            None => Ok(Caller::Anonymous),
        }
    }

    async fn find_bucket(
        &self,
        engine: &Engine,
        request: &mut Request,
        caller: &Caller,
    ) -> Result<Option<Arc<Bucket>>> {
        if request.target.container.is_none() || route::route(request).needs() == Needs::SignIn {
            return Ok(None);
        }
        match &request.temp_url {
            Some(scope) => Ok(Some(scope.bucket.clone())),
            None => Ok(engine.buckets().bucket(&request.target.address(engine, caller).await?).await?),
        }
    }

    async fn authorize(&self, context: &mut Context<'_>, request: &Request) -> Result<Permit> {
        Call { context, request }.authorize().await
    }

    fn buffers_upload(&self, request: &Request) -> bool {
        request.manifest_action().is_some()
    }

    async fn handle(
        &self,
        permit: Permit,
        context: &Context<'_>,
        request: &Request,
        payload: &mut Payload,
    ) -> Result<Reply> {
        route::check_supported(request, context.operation)?;
        handlers::dispatch(&Authorized::new(Call { context, request }, permit), payload).await
    }

    fn render(&self, request: &Request, caller: &Caller, outcome: Result<Reply>) -> Reply {
        reply::finish(outcome, caller, &request.id)
    }
}
