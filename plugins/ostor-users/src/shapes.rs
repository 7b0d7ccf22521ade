//! Users as ostor writes them.

use ostor_dialect::{Account, KeyPair, key_pairs};
use serde::Serialize;
use weirgate_sdk::users::{KeyHolder, User, UserSummary};
use weirgate_sdk::{Result, Subject, usage};

/// ostor's users can belong to other users. Weirgate's never do.
const NO_OWNER: &str = "0000000000000000";

#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
pub struct Summary {
    user_email: String,
    user_id: String,
    state: &'static str,
    owner_id: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    space_stat: Option<Space>,
    flags: Vec<&'static str>,
}

#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
struct Space {
    last_ts: u64,
    size_curr: u64,
    size_h_max: u64,
    size_h_int: u128,
}

#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
pub struct Details {
    #[serde(flatten)]
    summary: Summary,
    #[serde(rename = "AWSAccessKeys")]
    keys: Vec<KeyPair>,
    account_count: String,
    accounts: Vec<Account>,
}

#[derive(Serialize)]
#[serde(rename_all = "PascalCase")]
pub struct Credentials {
    user_email: String,
    user_id: String,
    #[serde(rename = "AWSAccessKeys")]
    keys: Vec<KeyPair>,
}

impl Summary {
    pub fn of(user: UserSummary, with_space: bool) -> Result<Self> {
        let flags = [(user.suspended, "disabled"), (user.system, "system")];
        Ok(Self {
            user_email: user.email.unwrap_or_default(),
            state: if user.suspended { "disabled" } else { "enabled" },
            owner_id: NO_OWNER,
            space_stat: with_space.then(|| Space::of(&user.id)).transpose()?,
            flags: flags.into_iter().filter_map(|(set, flag)| set.then_some(flag)).collect(),
            user_id: user.id,
        })
    }
}

impl Space {
    fn of(user_id: &str) -> Result<Self> {
        let stored = usage::get_stored(&Subject::User(user_id.to_owned()))?;
        Ok(Self {
            last_ts: stored.changed_hour,
            size_curr: stored.bytes,
            size_h_max: stored.peak_bytes,
            size_h_int: stored.byte_hours.into(),
        })
    }
}

impl Details {
    pub fn of(user: &User, with_space: bool) -> Result<Self> {
        let account = |name| Account::of(user, name);
        let accounts: Vec<Account> = user.accounts().into_iter().map(account).collect::<Result<_>>()?;
        let summary = UserSummary {
            id: user.id(),
            email: user.email(),
            display_name: user.display_name(),
            system: user.is_system(),
            suspended: user.is_suspended(),
        };
        Ok(Self {
            summary: Summary::of(summary, with_space)?,
            keys: key_pairs(user, &KeyHolder::User)?,
            account_count: accounts.len().to_string(),
            accounts,
        })
    }
}

impl Credentials {
    pub fn of(user: &User, holder: &KeyHolder) -> Result<Self> {
        Ok(Self {
            user_email: user.email().unwrap_or_default(),
            user_id: user.id(),
            keys: key_pairs(user, holder)?,
        })
    }
}
