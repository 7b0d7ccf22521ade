//! `/_weirgate/users` and `/_weirgate/apply`: list, make, change, import and delete users.

mod apply;
mod change;
mod ending;
mod import;

use operator_dialect::users::{details, summary};
use operator_dialect::{Call, found, router};
use operator_types::{Page, UserChange, UserDetails, UserSummary};
use weirgate_sdk::access_keys::Protocol;
use weirgate_sdk::users::KeyHolder;
use weirgate_sdk::{Error, Reply, Result, Router, customers};

weirgate_sdk::plugin!(routes);

fn routes() -> Router {
    router(answer)
}

fn answer(call: &Call, path: &[&str]) -> Result<Reply> {
    match (call.method.as_str(), path) {
        ("POST", ["apply"]) => Reply::json(&apply::all(call)?),
        ("GET", ["users"]) => Reply::json(&list(call)?),
        ("POST", ["users"]) => Reply::json(&create(call)?),
        ("GET", ["users", name]) => Reply::json(&details(&id_of(name)?, call.flag("secrets")?)?),
        ("PUT", ["users", id]) => Reply::json(&import::put(call, id)?),
        ("PATCH", ["users", name]) => Reply::json(&update(call, name)?),
        ("DELETE", ["users", name]) => Reply::json(&ending::delete(call, name)?),
        ("GET" | "PUT" | "DELETE", ["users", name, "closure"]) => Reply::json(&ending::closure(call, name)?),
        ("PUT", ["users", name, "retention"]) => Reply::json(&ending::cap_retention(call, name)?),
        _ => call.no_route(),
    }
}

/// For an id or an email address.
fn id_of(name: &str) -> Result<String> {
    Ok(customers::find_customer(name)?.id)
}

fn list(call: &Call) -> Result<Page<UserSummary>> {
    let search = call.query.text("search").unwrap_or_default().trim();
    let page = customers::search_customers(search, call.query.text("after"), call.limit()?)?;
    let mut items = Vec::new();
    for user in page.customers {
        items.extend(found(summary(user))?);
    }
    Ok(Page { items, next: page.next })
}

/// The name of a new user is their address, or else their id.
fn create(call: &Call) -> Result<UserDetails> {
    let change: UserChange = call.json()?;
    let draft = customers::new_draft(change.id.as_deref())?;
    let id = draft.id();
    draft.set_display_name(change.email.as_deref().and_then(change::given).unwrap_or(&id));
    draft.put_key(Protocol::S3, &KeyHolder::User, None, None)?;
    change::make(&change, &draft)?;
    draft.save()?;
    details(&id, true)
}

fn update(call: &Call, name: &str) -> Result<UserDetails> {
    let id = id_of(name)?;
    let change: UserChange = call.json()?;
    if change.id.is_some() {
        return Err(Error::invalid("A user's id cannot change."));
    }
    let draft = customers::draft_of(&id)?;
    change::make(&change, &draft)?;
    draft.save()?;
    details(&id, false)
}
