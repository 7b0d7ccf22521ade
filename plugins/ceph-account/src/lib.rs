//! `/admin/account`: create, read, change and remove accounts, and set their quotas.

use ceph_dialect::{Call, doc, quota};
use weirgate_sdk::accounts::{self, IamLimits};
use weirgate_sdk::quotas::QuotaScope;
use weirgate_sdk::users::{self, User};
use weirgate_sdk::{Error, Reply, Result, Route, Router, buckets};

/// What Ceph gives a new account.
const USUAL: IamLimits =
    IamLimits { users: Some(1000), groups: Some(1000), roles: Some(1000), access_keys: Some(4) };

weirgate_sdk::plugin!(routes);

fn routes() -> Router {
    ceph_dialect::router()
        .on(Route::get(), |call: Call| show(&call, &find(&call)?))
        .on(Route::post(), create)
        .on(Route::put().with("quota"), set_quota)
        .on(Route::put(), modify)
        .on(Route::delete(), remove)
}

fn find(call: &Call) -> Result<User> {
    let found = match (call.text("id"), call.text("name"), call.text("email")) {
        (Some(id), ..) => accounts::find_account(id),
        (_, Some(name), _) => accounts::find_account_named(call.text("tenant").unwrap_or_default(), name),
        (.., Some(email)) => {
            users::find_by_email(email).and_then(|user| accounts::find_account(split(&user.id()).1))
        }
        _ => return Err(Error::invalid("The parameter id, name or email is required.")),
    };
    // The caller has passed the route's cap, so a refusal is about a user who is no account.
    let missing = |error: Error| match error.name.as_str() {
        "no-such-account" | "no-such-user" | "denied" => {
            Error::new("no-such-key", "There is no such account.")
        }
        _ => error,
    };
    users::find_by_id(&found.map_err(missing)?)
}

fn split(id: &str) -> (&str, &str) {
    id.split_once('$').unwrap_or(("", id))
}

fn create(call: Call) -> Result<Reply> {
    let id = accounts::create_account(call.text("id"), call.text("tenant").unwrap_or_default());
    change(&call, &users::find_by_id(&id.map_err(as_taken)?)?, USUAL)
}

fn modify(call: Call) -> Result<Reply> {
    let account = find(&call)?;
    if call.text("tenant").is_some_and(|tenant| tenant != split(&account.id()).0) {
        return Err(Error::invalid("An account's tenant cannot change."));
    }
    change(&call, &account, accounts::get_iam_limits(&account.id())?)
}

fn as_taken(error: Error) -> Error {
    match error.name.as_str() {
        "user-exists" | "account-exists" | "email-exists" => {
            Error::new("account-already-exists", error.message)
        }
        _ => error,
    }
}

fn change(call: &Call, account: &User, limits: IamLimits) -> Result<Reply> {
    // A negative number is no limit.
    let most = |name, before| Ok::<_, Error>(call.number(name)?.map_or(before, |most| most.try_into().ok()));
    if let Some(name) = call.text("name") {
        if name.contains(['$', ':']) {
            return Err(Error::invalid("An account's name must not hold $ or :."));
        }
        account.set_display_name(name).map_err(as_taken)?;
    }
    if let Some(email) = call.text("email") {
        account.set_email(Some(email)).map_err(as_taken)?;
    }
    if let Some(buckets) = call.number("max-buckets")? {
        // Here, as for a user, 0 is no limit and a negative number forbids.
        account.set_max_buckets((buckets != 0).then_some(buckets.max(0).unsigned_abs()))?;
    }
    let limits = IamLimits {
        users: most("max-users", limits.users)?,
        groups: most("max-groups", limits.groups)?,
        roles: most("max-roles", limits.roles)?,
        access_keys: most("max-access-keys", limits.access_keys)?,
    };
    accounts::set_iam_limits(&account.id(), limits)?;
    show(call, account)
}

fn set_quota(call: Call) -> Result<Reply> {
    let account = find(&call)?;
    let scope = match call.required("quota-type")? {
        "account" => QuotaScope::User(account.id()),
        "bucket" => QuotaScope::EachBucketOf(account.id()),
        _ => return Err(Error::invalid("The parameter quota-type is account or bucket.")),
    };
    quota::merge(&call, &scope)?;
    show(&call, &account)
}

fn remove(call: Call) -> Result<Reply> {
    let id = find(&call)?.id();
    if buckets::all(Some(&id)).next().transpose()?.is_some() {
        return Err(Error::new("user-has-buckets", "The account has buckets. Remove them first."));
    }
    if !accounts::is_vacant(&id)? {
        let message = "The account has users, groups, roles, policies or providers. Remove them first.";
        return Err(Error::new("bucket-not-empty", message));
    }
    users::delete_user(&id).map(|()| Reply::ok())
}

fn show(call: &Call, account: &User) -> Result<Reply> {
    let id = account.id();
    let (tenant, name) = split(&id);
    let limits = accounts::get_iam_limits(&id)?;
    let signed = |most: Option<u64>| most.map_or(-1, |most| most as i64);
    let document = doc! {
        "id": name,
        "tenant": tenant,
        "name": account.display_name(),
        "email": account.email().unwrap_or_default(),
        "quota": quota::show(&QuotaScope::User(id.clone()))?,
        "bucket_quota": quota::show(&QuotaScope::EachBucketOf(id.clone()))?,
        "max_users": signed(limits.users),
        "max_roles": signed(limits.roles),
        "max_groups": signed(limits.groups),
        "max_buckets": ceph_dialect::user::max_buckets(account),
        "max_access_keys": signed(limits.access_keys),
    };
    call.reply("AccountInfo", document)
}
