//! S3's part in each step of the pipeline.

use std::sync::Arc;

use async_trait::async_trait;
use weirgate_api::{Context, ErrorStyle, Payload, Protocol, Reply, Result};
use weirgate_auth::{Authenticator, Caller};
use weirgate_engine::Engine;
use weirgate_model::Bucket;
use weirgate_model::Operation::{self, *};

use crate::authenticate::authenticate;
use crate::call::Permit;
use crate::{Authorized, Call, Request, handlers, peek};

pub struct S3;

#[async_trait]
impl Protocol for S3 {
    type Request = Request;
    type Permit = Permit;

    fn route(&self, request: &Request) -> Operation {
        request.operation
    }

    async fn authenticate(
        &self,
        authenticator: &Authenticator,
        request: &mut Request,
        payload: &mut Payload,
    ) -> Result<Caller> {
        let caller = authenticate(authenticator, &mut request.head, payload, request.operation).await?;
        peek::condition_values(request, payload, &caller).await?;
        Ok(caller)
    }

    async fn find_bucket(
        &self,
        engine: &Engine,
        request: &mut Request,
        caller: &Caller,
    ) -> Result<Option<Arc<Bucket>>> {
        if request.operation == CreateBucket {
            return Ok(None);
        }
        let Some(bucket) = request.find_bucket(engine, caller.tenant()).await? else { return Ok(None) };
        let continues_upload = matches!(
            request.operation,
            UploadPart | UploadPartCopy | CompleteMultipartUpload | AbortMultipartUpload | ListParts
        );
        if continues_upload && caller.meets_policy(&bucket) {
            request.continued = match Box::pin(request.find_upload(engine, &bucket)).await {
                Err(error) if error.code.status().is_client_error() => None,
                upload => Some(upload?.into()),
            };
        }
        Ok(Some(bucket))
    }

    async fn authorize(&self, context: &mut Context<'_>, request: &Request) -> Result<Permit> {
        Call { context, request }.authorize().await
    }

    async fn handle(
        &self,
        permit: Permit,
        context: &Context<'_>,
        request: &Request,
        payload: &mut Payload,
    ) -> Result<Reply> {
        let call = Authorized::new(Call { context, request }, permit);
        let mut reply = handlers::dispatch(&call, payload).await?;
        context.mark_if_charged(&mut reply);
        Ok(reply)
    }

    fn render(&self, request: &Request, _: &Caller, outcome: Result<Reply>) -> Reply {
        let style = if request.is_website { ErrorStyle::Page } else { ErrorStyle::Xml };
        outcome.unwrap_or_else(|error| error.into_reply(style, &request.id))
    }
}
