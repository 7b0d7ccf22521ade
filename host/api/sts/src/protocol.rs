//! STS's actions, and its part in each step of the pipeline.

use std::ops::Deref;
use std::sync::Arc;

use async_trait::async_trait;
use weirgate_api::{AuthRules, Code, Context, ErrorStyle, Payload, Protocol, Reply, Result, signature};
use weirgate_auth::{Authenticator, Caller, Query};
use weirgate_engine::Engine;
use weirgate_integrations::oidc::KeySets;
use weirgate_model::{Bucket, Operation, bounds};
use weirgate_net::Client;

use crate::parameters::Parameters;
use crate::{assume, own_session};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum StsAction {
    AssumeRole,
    AssumeRoleWithWebIdentity,
    GetCallerIdentity,
    GetSessionToken,
}

impl StsAction {
    pub const ALL: [(&str, Self); 4] = [
        ("AssumeRole", Self::AssumeRole),
        ("AssumeRoleWithWebIdentity", Self::AssumeRoleWithWebIdentity),
        ("GetCallerIdentity", Self::GetCallerIdentity),
        ("GetSessionToken", Self::GetSessionToken),
    ];

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|(each, _)| *each == name).map(|(_, action)| action)
    }

    /// Whether the caller signs the request. The other action brings a provider's token instead.
    pub fn is_signed(self) -> bool {
        self != Self::AssumeRoleWithWebIdentity
    }
}

pub struct Request {
    pub head: weirgate_api::Request,
    pub action: StsAction,
    pub parameters: Query,
}

impl Deref for Request {
    type Target = weirgate_api::Request;

    fn deref(&self) -> &Self::Target {
        &self.head
    }
}

pub struct Permit(());

pub struct Sts {
    key_sets: KeySets,
    shortest_session: u64,
}

impl Sts {
    /// `client` fetches providers' keys. `shortest_session` is in seconds.
    pub fn new(client: Client, shortest_session: u64) -> Self {
        Self { key_sets: KeySets::new(client), shortest_session }
    }
}

#[async_trait]
impl Protocol for Sts {
    type Request = Request;
    type Permit = Permit;

    fn route(&self, request: &Request) -> Operation {
        Operation::other(request.method.as_str())
    }

    async fn authenticate(
        &self,
        authenticator: &Authenticator,
        request: &mut Request,
        payload: &mut Payload,
    ) -> Result<Caller> {
        if !request.action.is_signed() {
            return Ok(Caller::Anonymous);
        }
        let operation = self.route(request);
        signature::verify(authenticator, &mut request.head, payload, operation, None).await
    }

    async fn find_bucket(&self, _: &Engine, _: &mut Request, _: &Caller) -> Result<Option<Arc<Bucket>>> {
        Ok(None)
    }

    /// Version 2 covers no parameter, so with it any signed request for `/` could be made into an action.
    async fn authorize(&self, context: &mut Context<'_>, request: &Request) -> Result<Permit> {
        if request.action.is_signed() && context.condition_key("s3:signatureversion") != ["AWS4-HMAC-SHA256"]
        {
            return Err(Code::AccessDenied.because("this action must be signed, with signature version 4"));
        }
        Ok(Permit(()))
    }

    async fn handle(
        &self,
        _: Permit,
        context: &Context<'_>,
        request: &Request,
        payload: &mut Payload,
    ) -> Result<Reply> {
        // Only at its end is the form known to be the one that was signed.
        payload.collect(bounds::CONFIGURATION_BYTES).await?;
        let parameters = Parameters::new(&request.parameters, self.shortest_session)?;
        let answer = match request.action {
            StsAction::AssumeRole => assume::with_key(context, parameters).await?,
            StsAction::AssumeRoleWithWebIdentity => {
                assume::with_token(context, parameters, &self.key_sets).await?
            }
            StsAction::GetCallerIdentity => own_session::identify(context)?,
            StsAction::GetSessionToken => own_session::begin(context, parameters).await?,
        };
        Ok(answer.render(&request.id))
    }

    fn render(&self, request: &Request, _: &Caller, outcome: Result<Reply>) -> Reply {
        outcome.unwrap_or_else(|error| error.into_reply(ErrorStyle::Action, &request.id))
    }
}
