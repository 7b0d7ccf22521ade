//! The security token service: it trades a key, or a provider's token, for temporary credentials.
//!
//! It is native, since a plugin that could make credentials could be anyone. It stores nothing, and
//! `weirgate-auth` verifies what it has issued.

mod assume;
mod own_session;
mod parameters;
mod reply;
mod web_identity;

use weirgate_integrations::oidc;
use weirgate_net::Client;
use weirgate_s3::{Action, Call, Code, Reply, Result};

use parameters::Parameters;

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

    /// Whether the caller signs, and does not bring a proof of another kind.
    pub fn is_signed(self) -> bool {
        self != Self::AssumeRoleWithWebIdentity
    }

    /// Version 2 covers no parameter, so with it any signed request for `/` could be made into this one.
    pub fn authorize(self, call: &Call) -> Result<()> {
        match self.is_signed() && call.fact("s3:signatureversion") != ["AWS4-HMAC-SHA256"] {
            true => Err(Code::AccessDenied.because("this action must be signed, with signature version 4")),
            false => Ok(()),
        }
    }
}

pub struct Sts {
    key_sets: oidc::KeySets,
    shortest_session: u64,
}

impl Sts {
    /// `client` fetches providers' keys. `shortest_session` is in seconds.
    pub fn new(client: Client, shortest_session: u64) -> Self {
        Self { key_sets: oidc::KeySets::new(client), shortest_session }
    }

    pub async fn handle(
        &self,
        which: StsAction,
        action: &Action,
        call: &Call<'_>,
        id: &str,
    ) -> Result<Reply> {
        let parameters = Parameters::new(&action.parameters, self.shortest_session)?;
        let answer = match which {
            StsAction::AssumeRole => assume::with_key(call, parameters).await?,
            StsAction::AssumeRoleWithWebIdentity => {
                assume::with_token(call, parameters, &self.key_sets).await?
            }
            StsAction::GetCallerIdentity => own_session::identify(call)?,
            StsAction::GetSessionToken => own_session::begin(call, parameters).await?,
        };
        Ok(answer.render(id))
    }
}
