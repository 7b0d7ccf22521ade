//! Users' MFA tokens. A code is spent in a commit, so of requests that race with it one gets through.

use futures_util::future::BoxFuture;
use weirgate_model::mfa::{Code, Refusal, Seed, Token, Tokens};
use weirgate_model::{Invalid, UserId, bounds};

use super::Accounts;
use crate::{Error, Result, Txn, keys};

impl Accounts<'_> {
    /// Passes once for each right code. A wrong one is counted before it is refused.
    pub fn spend_mfa_code<'f>(
        self,
        user: &'f UserId,
        serial: &'f str,
        code: Code,
    ) -> BoxFuture<'f, Result<()>>
    where
        Self: 'f,
    {
        Box::pin(async move {
            // The refusal is part of the outcome, since the count of wrong codes has to commit.
            let txn = self.engine.begin();
            txn.transact(|txn| {
                Box::pin(async move { Ok::<_, Error>(txn.spend_mfa_code(user, serial, code).await) })
            })
            .await?
        })
    }
}

impl Txn {
    /// Oldest first.
    pub async fn mfa_tokens(&mut self, user: &UserId) -> Result<Vec<Token>> {
        Ok(self.get::<Tokens>(&keys::mfa_tokens(user)).await?.unwrap_or_default().0)
    }

    pub async fn create_mfa_token(
        &mut self,
        user: &UserId,
        serial: &str,
        seed: &[u8],
        step_seconds: u32,
        window: u32,
    ) -> Result<()> {
        Seed::new(seed)?;
        let token =
            Token::new(serial, self.engine.sealer.seal(seed), step_seconds, window, self.engine.now())?;
        self.user(user).await?.ok_or(Error::NoSuchUser)?;
        let mut tokens = self.mfa_tokens(user).await?;
        if tokens.iter().any(|token| token.serial == serial) {
            return Err(Error::MfaTokenExists);
        }
        Invalid::unless(tokens.len() < bounds::MFA_TOKENS, || {
            format!("a user has at most {} MFA tokens", bounds::MFA_TOKENS)
        })?;
        tokens.push(token);
        self.put(keys::mfa_tokens(user), &Tokens(tokens));
        self.note(format!("user {user}: MFA token {serial} created"));
        Ok(())
    }

    pub async fn remove_mfa_token(&mut self, user: &UserId, serial: &str) -> Result<()> {
        let (mut tokens, index) = self.find_mfa_token(user, serial).await?;
        tokens.remove(index);
        self.put(keys::mfa_tokens(user), &Tokens(tokens));
        self.note(format!("user {user}: MFA token {serial} removed"));
        Ok(())
    }

    pub fn spend_mfa_code<'f>(
        &'f mut self,
        user: &'f UserId,
        serial: &'f str,
        code: Code,
    ) -> BoxFuture<'f, Result<()>> {
        Box::pin(async move {
            let now = self.engine.now();
            self.present_codes(user, serial, |token, seed| token.spend(seed, code, now)).await
        })
    }

    /// `codes` are the device's previous code and its present one.
    pub async fn resync_mfa_token(&mut self, user: &UserId, serial: &str, codes: [Code; 2]) -> Result<()> {
        let now = self.engine.now();
        self.present_codes(user, serial, |token, seed| token.resync(seed, codes, now)).await?;
        self.note(format!("user {user}: MFA token {serial} resynchronised"));
        Ok(())
    }

    async fn present_codes(
        &mut self,
        user: &UserId,
        serial: &str,
        judge: impl FnOnce(&mut Token, &Seed) -> Result<(), Refusal>,
    ) -> Result<()> {
        let (mut tokens, index) = self.find_mfa_token(user, serial).await?;
        let seed = self.engine.sealer.open(&tokens[index].seed);
        let seed = Seed::new(&seed.ok_or_else(|| Error::damaged("an MFA seed does not open"))?)?;
        let decision = judge(&mut tokens[index], &seed);
        if matches!(decision, Ok(()) | Err(Refusal::Wrong)) {
            self.put(keys::mfa_tokens(user), &Tokens(tokens));
        }
        decision.map_err(Error::MfaRefused)
    }

    async fn find_mfa_token(&mut self, user: &UserId, serial: &str) -> Result<(Vec<Token>, usize)> {
        let tokens = self.mfa_tokens(user).await?;
        let index = tokens.iter().position(|token| token.serial == serial).ok_or(Error::NoSuchMfaToken)?;
        Ok((tokens, index))
    }
}
