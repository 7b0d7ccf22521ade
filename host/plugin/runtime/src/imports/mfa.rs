//! Users' MFA tokens. Only a system user may change their own, or a stolen key could enrol a device.

use weirgate_model::UserId;
use weirgate_model::mfa::{Code, Token};

use super::weirgate::plugin::mfa;
use super::{Host, milliseconds};
use crate::capability::Permission;
use crate::rights::is_system;
use crate::{Failure, Result};

/// The most that a user's tokens take, roughly.
const TOKENS_BYTES: usize = 4096;

impl Host {
    async fn token_holder(&mut self, id: &str) -> Result<UserId> {
        let user = self.user(Permission::WriteUsers, id).await?;
        self.rights().check_control(Permission::WriteUsers, &user)?;
        if self.request.caller.is(&user.id) && !is_system(self.rights().caller) {
            return Err(Failure::denied("Only a system user may manage their own MFA tokens."));
        }
        self.touch_record(TOKENS_BYTES)?;
        Ok(user.id.clone())
    }
}

impl mfa::Host for Host {
    async fn list_tokens(&mut self, user: String) -> Result<Vec<mfa::Token>> {
        let user = self.user(Permission::ReadUsers, &user).await?;
        let show = |token: Token| mfa::Token {
            serial: token.serial,
            created: milliseconds(token.created),
            step_seconds: token.step_seconds,
            window: token.window,
            drift_seconds: token.drift * i64::from(token.step_seconds),
        };
        Ok(self.txn.mfa_tokens(&user.id).await?.into_iter().map(show).collect())
    }

    async fn create_token(
        &mut self,
        user: String,
        serial: String,
        seed: Vec<u8>,
        step_seconds: u32,
        window: u32,
    ) -> Result<()> {
        let user = self.token_holder(&user).await?;
        Ok(self.txn.create_mfa_token(&user, &serial, &seed, step_seconds, window).await?)
    }

    async fn remove_token(&mut self, user: String, serial: String) -> Result<()> {
        let user = self.token_holder(&user).await?;
        Ok(self.txn.remove_mfa_token(&user, &serial).await?)
    }

    async fn check_code(&mut self, user: String, serial: String, code: String) -> Result<()> {
        let user = self.token_holder(&user).await?;
        Ok(self.txn.spend_mfa_code(&user, &serial, Code::new(&code)?).await?)
    }

    async fn resync_token(
        &mut self,
        user: String,
        serial: String,
        previous: String,
        present: String,
    ) -> Result<()> {
        let user = self.token_holder(&user).await?;
        Ok(self.txn.resync_mfa_token(&user, &serial, [Code::new(&previous)?, Code::new(&present)?]).await?)
    }
}
