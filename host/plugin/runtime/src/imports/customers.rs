//! Users as an operator sees them, and how their accounts end.

use wasmtime::component::Resource;
use weirgate_engine::QuotaSetting;
use weirgate_model::{self as model, InnerId, Overhead, User, UserId, bounds};

use super::draft::Draft;
use super::weirgate::plugin::customers::{self, Closure, Customer, CustomerPage, Holdings, ResellerTotals};
use super::{Host, milliseconds, with_lookahead};
use crate::capability::Permission;
use crate::rights::Whose;
use crate::{Failure, Result};

/// A search reads this many pages of users before it answers with what it has.
const SEARCHED_PAGES: usize = 20;

fn closure(model::Closure { user, ordered_by, ordered, due, .. }: model::Closure) -> Closure {
    Closure {
        user_id: user.to_string(),
        ordered_by: ordered_by.to_string(),
        ordered: milliseconds(ordered),
        due: milliseconds(due),
    }
}

/// `text` is in lower case.
fn matches(user: &User, text: &str) -> bool {
    let fields = [user.id.as_str(), user.display_name.as_str(), user.email.as_deref().unwrap_or_default()];
    fields.into_iter().any(|field| field.to_lowercase().contains(text))
        || user.keys.iter().any(|key| key.id.eq_ignore_ascii_case(text))
}

impl Host {
    async fn customer(&mut self, user: &User) -> Result<Customer> {
        Ok(Customer {
            id: user.id.to_string(),
            display_name: user.display_name.clone(),
            email: user.email.as_ref().map(ToString::to_string),
            created: milliseconds(user.created),
            system: user.system,
            suspended: user.suspended,
            suspended_with_reseller: !user.suspended
                && self.shared.engine.accounts().is_suspended(user).await?,
            reseller: user.is_reseller,
            customer_of: user.customer_of.as_ref().map(ToString::to_string),
            max_buckets: user.max_buckets,
        })
    }

    /// A deleted user is still found, while their buckets or their closure remain.
    async fn account_to_end(&mut self, permission: Permission, id: &str) -> Result<InnerId> {
        match (self.user(permission, id).await, UserId::new(id)) {
            (Ok(user), _) => Ok(user.inner_id()),
            (Err(missing), Ok(id)) if missing.name == "no-such-user" && self.txn.reaches(&id).await? => {
                let last = self.txn.last_holder(&id).await?;
                let remains = self.txn.owns_buckets(&id).await? || self.txn.closure(&last).await?.is_some();
                if remains { Ok(last) } else { Err(missing) }
            }
            (Err(failure), _) => Err(failure),
        }
    }

    fn id_for_totals(&self, id: &str) -> Result<UserId> {
        let id = UserId::new(id)?;
        let rights = [Permission::ReadUsage, Permission::ReadUsers];
        self.rights().check_as(Permission::ReadUsage, &rights, Whose::User(&id)).map(|()| id)
    }
}

impl customers::Host for Host {
    async fn find_customer(&mut self, name: String) -> Result<Customer> {
        self.rights().check_granted(Permission::ReadUsers)?;
        self.touch_record(2 * name.len())?;
        let found = match self.txn.user_named(&name).await {
            Ok(found) => found,
            // The refusal of an ambiguous name names two users.
            Err(error) => {
                self.rights().check(Permission::ReadUsers, Whose::Anyone)?;
                return Err(error.into());
            }
        };
        let user = self.permitted(Permission::ReadUsers, found, || {
            format!("No user has the id or the address {name:.255}.")
        })?;
        self.customer(&user).await
    }

    async fn get_customer(&mut self, id: String) -> Result<Customer> {
        let user = self.user(Permission::ReadUsers, &id).await?;
        self.customer(&user).await
    }

    async fn search_customers(
        &mut self,
        text: String,
        after: Option<String>,
        limit: u32,
    ) -> Result<CustomerPage> {
        self.rights().check(Permission::ReadUsers, Whose::Anyone)?;
        let text = text.to_lowercase();
        let most = with_lookahead(limit) - 1;
        let step = if text.is_empty() { most + 1 } else { bounds::PAGE };
        let mut after = after.as_deref().map(UserId::new).transpose()?;
        let mut customers = Vec::new();
        'search: for _ in 0..SEARCHED_PAGES {
            let users = self.txn.users(after.as_ref(), step).await?;
            for user in &users {
                if matches(user, &text) {
                    if customers.len() == most {
                        break 'search;
                    }
                    customers.push(self.customer(user).await?);
                }
                after = Some(user.id.clone());
            }
            if users.len() < step {
                return Ok(CustomerPage { customers, next: None });
            }
            tokio::task::yield_now().await;
        }
        Ok(CustomerPage { customers, next: after.map(|id| id.to_string()) })
    }

    async fn owns_buckets(&mut self, id: String) -> Result<bool> {
        let user = self.user(Permission::ReadUsers, &id).await?;
        Ok(self.txn.owns_buckets(&user.id).await?)
    }

    async fn get_holdings(&mut self, id: String) -> Result<Holdings> {
        let id = self.id_for_totals(&id)?;
        if !self.txn.reaches(&id).await? {
            return Ok(Holdings { buckets: 0, objects: 0, bytes: 0 });
        }
        let stored = self.txn.user_tally(&id).await?;
        Ok(Holdings {
            buckets: self.txn.bucket_count(&id).await?,
            objects: stored.objects,
            bytes: stored.bytes,
        })
    }

    async fn get_reseller_totals(&mut self, id: String) -> Result<ResellerTotals> {
        let id = self.id_for_totals(&id)?;
        self.touch_record(id.len())?;
        let reseller = self.txn.user(&id).await?.filter(|user| user.is_reseller);
        let reseller = reseller.ok_or_else(|| Failure::invalid(format!("{id} is not a reseller.")))?;
        let quota = QuotaSetting::of_user(Some(&reseller), &self.txn.defaults().await?);
        let totals = self.txn.reseller_totals(&id).await?;
        Ok(ResellerTotals {
            customers: totals.customers,
            objects: totals.stored.objects,
            bytes: totals.stored.bytes,
            overhead_bytes: totals.overhead,
            max_overhead_bytes: Overhead::budget(quota.bounds()),
        })
    }

    async fn new_draft(&mut self, id: Option<String>) -> Result<Resource<Draft>> {
        self.rights().check(Permission::WriteUsers, Whose::Anyone)?;
        let user = self.txn.draft_user(id.as_deref(), None)?;
        self.touch_user(&user)?;
        Ok(self.handles.push(Draft::of_new(user))?)
    }

    async fn draft_of(&mut self, id: String) -> Result<Resource<Draft>> {
        let user = self.user(Permission::ReadUsers, &id).await?;
        self.touch_user(&user)?;
        Ok(self.handles.push(Draft::of_stored(user))?)
    }

    async fn retention_cap(&mut self, id: String) -> Result<Option<u64>> {
        let user = self.user(Permission::ReadUsers, &id).await?;
        Ok(self.shared.engine.accounts().retention_cap(&user.id).await?.map(|cap| cap.0))
    }

    async fn set_retention_cap(&mut self, id: String, days: Option<u64>) -> Result<()> {
        let user = self.user(Permission::WriteUsers, &id).await?;
        self.touch_user(&user)?;
        Ok(self.txn.cap_retention(&user.id, days).await?)
    }

    async fn get_closure(&mut self, id: String) -> Result<Option<Closure>> {
        let account = self.account_to_end(Permission::ReadUsers, &id).await?;
        Ok(self.txn.closure(&account).await?.map(closure))
    }

    async fn close_account(&mut self, id: String, days: Option<u64>) -> Result<Closure> {
        let account = self.account_to_end(Permission::CloseAccounts, &id).await?;
        Ok(closure(self.txn.close_account(&account, days.unwrap_or(*bounds::CLOSURE_DAYS.start())).await?))
    }

    async fn cancel_closure(&mut self, id: String) -> Result<Closure> {
        let account = self.account_to_end(Permission::CloseAccounts, &id).await?;
        Ok(closure(self.txn.cancel_closure(&account).await?))
    }
}
