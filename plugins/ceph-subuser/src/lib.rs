//! `/admin/user?subuser`: create, change and remove subusers.

use ceph_dialect::{Call, keys};
use weirgate_sdk::users::{Subuser, User};
use weirgate_sdk::{Error, Reply, Result, Route, Router};

weirgate_sdk::plugin!(routes);

fn routes() -> Router {
    ceph_dialect::router().on(Route::put(), create).on(Route::post(), modify).on(Route::delete(), remove)
}

/// Creating a subuser who exists gives them a new key, and keeps their access.
fn create(call: Call) -> Result<Reply> {
    let (user, name, exists) = named(&call)?;
    let access = access(&call)?.unwrap_or("none");
    if !exists {
        user.set_subuser(&Subuser { name: name.into(), access: access.into() })?;
    }
    keys::add(&call, &user, Some(name), true)?;
    call.reply("subusers", keys::show_subusers(&user))
}

fn modify(call: Call) -> Result<Reply> {
    let (user, name, exists) = named(&call)?;
    if !exists {
        return Err(Error::new("no-such-subuser", format!("The user has no subuser {name}.")));
    }
    if let Some(access) = access(&call)? {
        user.set_subuser(&Subuser { name: name.into(), access: access.into() })?;
    }
    keys::key_type(&call, Some(name))?;
    if call.is_set("generate-secret")? || call.text("secret-key").or(call.text("secret")).is_some() {
        keys::add(&call, &user, Some(name), true)?;
    }
    call.reply("subusers", keys::show_subusers(&user))
}

fn remove(call: Call) -> Result<Reply> {
    let (user, name, _) = named(&call)?;
    user.remove_subuser(name).map(|()| Reply::ok())
}

/// The user, the subuser's name, and whether that subuser exists.
fn named(call: &Call) -> Result<(User, &str, bool)> {
    let user = call.user()?;
    let name =
        keys::subuser(call, &user)?.ok_or_else(|| Error::invalid("The parameter subuser needs a name."))?;
    let exists = user.subusers().iter().any(|subuser| subuser.name == name);
    Ok((user, name, exists))
}

fn access(call: &Call) -> Result<Option<&'static str>> {
    let known = |text| {
        let found = keys::ACCESS.iter().find(|[written, ..]| *written == text).map(|[_, name, _]| *name);
        found.ok_or_else(|| Error::invalid("The parameter access is read, write, readwrite or full."))
    };
    call.text("access").map(known).transpose()
}
