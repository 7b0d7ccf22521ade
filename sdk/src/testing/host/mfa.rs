//! Tokens are kept, but no codes are computed: `Gateway::issue_mfa_code` says which are right.

use crate::mfa::Token;
use crate::testing::world::{UserData, granted, with};
use crate::{Error, Result};

fn position(user: &UserData, serial: &str) -> Result<usize> {
    let found = user.mfa_tokens.iter().position(|token| token.serial == serial);
    found.ok_or_else(|| Error::new("no-such-mfa-token", format!("The user has no MFA token {serial}.")))
}

/// Oldest first. Needs `users:read`.
pub fn list_tokens(user: &str) -> Result<Vec<Token>> {
    granted("users:read", |data| Ok(data.user(user)?.mfa_tokens.clone()))
}

/// Needs `users:write`.
pub fn create_token(user: &str, serial: &str, _seed: &[u8], step_seconds: u32, window: u32) -> Result<()> {
    let created = with(|world| world.now);
    granted("users:write", |data| {
        let user = data.user(user)?;
        if position(user, serial).is_ok() {
            return Err(Error::new("mfa-token-exists", "The user has an MFA token with this serial."));
        }
        user.mfa_tokens.push(Token {
            serial: serial.into(),
            created,
            step_seconds,
            window,
            drift_seconds: 0,
        });
        Ok(())
    })
}

/// Needs `users:write`.
pub fn remove_token(user: &str, serial: &str) -> Result<()> {
    granted("users:write", |data| {
        let user = data.user(user)?;
        position(user, serial).map(|index| drop(user.mfa_tokens.remove(index)))
    })
}

/// Spends the code if it is right. Needs `users:write`.
pub fn check_code(user: &str, serial: &str, code: &str) -> Result<()> {
    granted("users:write", |data| {
        position(data.user(user)?, serial)?;
        let is_right = data.mfa_codes.remove(&(serial.into(), code.into()));
        is_right.then_some(()).ok_or_else(|| Error::new("denied", "The MFA code is wrong."))
    })
}

/// Learns the device's clock from two consecutive codes, and spends them. Needs `users:write`.
pub fn resync_token(user: &str, serial: &str, previous: &str, present: &str) -> Result<()> {
    [previous, present].iter().try_for_each(|code| check_code(user, serial, code))
}
