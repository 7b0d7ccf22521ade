//! Showing a user and their keys.

use operator_types::{KeyDetails, OverheadInUse, UserDetails, UserSummary, WithCustomers};
use weirgate_sdk::access_keys::{self, AccessKey, Holder, Protocol};
use weirgate_sdk::customers::{self, Customer};
use weirgate_sdk::limits::{LimitScope, get_limits_in_force};
use weirgate_sdk::quotas::{QuotaScope, get_quota_in_force};
use weirgate_sdk::{Result, Subject};

use crate::{limits, quotas, show_time};

pub fn summary(user: Customer) -> Result<UserSummary> {
    let holdings = customers::get_holdings(&user.id)?;
    let totals = user.reseller.then(|| customers::get_reseller_totals(&user.id)).transpose()?;
    Ok(UserSummary {
        quota: quotas::show(get_quota_in_force(&QuotaScope::User(user.id.clone()))?),
        id: user.id,
        name: user.display_name,
        email: user.email,
        system: user.system,
        suspended: user.suspended,
        reseller: user.reseller,
        customer_of: user.customer_of,
        suspended_with_reseller: user.suspended_with_reseller,
        with_customers: totals.map(|totals| WithCustomers {
            customers: totals.customers,
            objects: totals.objects,
            bytes: totals.bytes,
            overhead: OverheadInUse { bytes: totals.overhead_bytes, max_bytes: totals.max_overhead_bytes },
        }),
        buckets: holdings.buckets,
        objects: holdings.objects,
        bytes: holdings.bytes,
    })
}

pub fn details(id: &str, with_secrets: bool) -> Result<UserDetails> {
    let user = customers::get_customer(id)?;
    Ok(UserDetails {
        created: show_time(user.created),
        max_buckets: user.max_buckets,
        overhead: quotas::overhead(&Subject::User(id.into()))?,
        limits: limits::show(get_limits_in_force(&LimitScope::User(id.into()))?),
        keys: access_keys::own_keys(id, with_secrets)?.into_iter().map(show_key).collect(),
        max_retention_days: customers::retention_cap(id)?,
        closes: customers::get_closure(id)?.map(|closure| show_time(closure.due)),
        summary: summary(user)?,
    })
}

pub fn show_key(key: AccessKey) -> KeyDetails {
    KeyDetails {
        access_key: key.id,
        secret_key: key.secret,
        protocol: if key.protocol == Protocol::Swift { "swift" } else { "s3" }.into(),
        holder: match key.holder {
            Holder::User => "user".into(),
            Holder::Account(name) => format!("account {name}"),
            Holder::Subuser(name) => format!("subuser {name}"),
            Holder::Member(id) => format!("member {id}"),
            Holder::IamUser(name) => format!("IAM user {name}"),
        },
        created: show_time(key.created),
        name: key.name,
        restriction: key.restriction,
        expires: key.expires.map(show_time),
        inactive: !key.active,
    }
}
