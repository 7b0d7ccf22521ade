//! Named accounts and their members.

use std::sync::Arc;

use weirgate_engine::random;
use weirgate_model::iam::{IamLimits, Kind, UserRef};
use weirgate_model::{Invalid, User, UserId};

use super::Host;
use super::weirgate::plugin::accounts::{self, Membership};
use crate::capability::Permission;
use crate::rights::Whose;
use crate::{Failure, Result};

fn found(account: Option<Arc<User>>) -> Result<Arc<User>> {
    account.ok_or_else(|| Failure::new("no-such-account", "There is no such account."))
}

impl accounts::Host for Host {
    async fn create_account(&mut self, id: Option<String>, tenant: String) -> Result<String> {
        self.rights().check(Permission::WriteUsers, Whose::Accounts)?;
        self.touch_record(tenant.len())?;
        let prefix = UserId::ACCOUNT_PREFIX;
        let name = id.unwrap_or_else(|| format!("{prefix}{}", random::text("0123456789", 17)));
        let id = UserId::new(&format!("{tenant}${name}"))?;
        Invalid::unless(id.is_account(), || format!("an account's id is {prefix} and 17 digits"))?;
        let account = self.txn.draft_user(Some(&id), None)?;
        self.txn.create_user(account).await?;
        Ok(id.to_string())
    }

    async fn find_account(&mut self, id: String) -> Result<String> {
        self.rights().check(Permission::ReadUsers, Whose::Accounts)?;
        self.touch_record(id.len())?;
        Ok(found(self.txn.account(&id).await?)?.id.to_string())
    }

    async fn find_account_named(&mut self, tenant: String, name: String) -> Result<String> {
        self.rights().check(Permission::ReadUsers, Whose::Accounts)?;
        self.touch_record(tenant.len() + name.len())?;
        Ok(found(self.txn.account_named(&tenant, &name).await?)?.id.to_string())
    }

    async fn is_vacant(&mut self, account: String) -> Result<bool> {
        let account = self.user(Permission::ReadUsers, &account).await?;
        Ok(self.txn.iam_totals(&account.id).await?.bytes == 0
            && self.txn.members(&account.id).await?.is_empty()
            && self.txn.providers(&UserRef::to(&account)).await?.is_empty())
    }

    async fn get_iam_limits(&mut self, user: String) -> Result<accounts::IamLimits> {
        let IamLimits { users, groups, roles, access_keys } =
            self.user(Permission::ReadUsers, &user).await?.iam_limits;
        Ok(accounts::IamLimits { users, groups, roles, access_keys })
    }

    async fn set_iam_limits(&mut self, user: String, limits: accounts::IamLimits) -> Result<()> {
        let user = self.user(Permission::WriteUsers, &user).await?;
        self.rights().check_control(Permission::WriteUsers, &user)?;
        let accounts::IamLimits { users, groups, roles, access_keys } = limits;
        let iam_limits = IamLimits { users, groups, roles, access_keys };
        let wanted = [(users, Kind::User), (groups, Kind::Group), (roles, Kind::Role)];
        let bounds = wanted.map(|(most, kind)| (most, IamLimits::default().most(kind), kind.word()));
        for (most, bound, what) in
            bounds.into_iter().chain([(access_keys, IamLimits::default().most_keys(), "key")])
        {
            Invalid::unless(most.is_none_or(|most| most <= bound), || {
                format!("the limit on {what}s is at most {bound}")
            })?;
        }
        self.save_user(User { iam_limits, ..User::clone(&user) }).await
    }

    async fn get_membership(&mut self, user: String) -> Result<Option<Membership>> {
        let user = self.user(Permission::ReadUsers, &user).await?;
        let show = |of: &weirgate_model::iam::Membership| Membership {
            account: of.account.account(),
            root: of.iam_user.is_none(),
        };
        Ok(user.membership.as_ref().map(show))
    }

    async fn join(&mut self, user: String, membership: Membership) -> Result<()> {
        let user = self.user(Permission::WriteUsers, &user).await?;
        self.rights().check_control(Permission::WriteUsers, &user)?;
        self.rights().check_granted(Permission::WriteBuckets)?;
        self.touch_user(&user)?;
        let account = found(self.txn.account(&membership.account).await?)?;
        self.rights().check_control(Permission::WriteUsers, &account)?;
        Ok(self.txn.join_account(User::clone(&user), &account, membership.root).await?)
    }
}
