//! `/admin/user?key`: add and remove S3 and Swift keys.

use ceph_dialect::Call;
use ceph_dialect::keys::{self, KeyType};
use weirgate_sdk::{Error, Reply, Result, Route, Router, users};

weirgate_sdk::plugin!(routes);

fn routes() -> Router {
    ceph_dialect::router().on(Route::put(), create).on(Route::delete(), remove)
}

fn create(call: Call) -> Result<Reply> {
    let user = call.user()?;
    let kind =
        keys::add(&call, &user, keys::subuser(&call, &user)?, call.flag("generate-key")?.unwrap_or(true))?;
    call.reply(if kind == KeyType::Swift { "swift_keys" } else { "keys" }, keys::show(&user, kind)?)
}

fn remove(call: Call) -> Result<Reply> {
    let unknown = |error: Error| {
        if error.name == "no-such-user" { Error::new("no-such-access-key", error.message) } else { error }
    };
    if call.all("access-key").len() > 1 {
        return Err(Error::invalid("A request revokes one key, so give access-key once."));
    }
    let access_key = call.text("access-key");
    let user = match access_key.filter(|_| call.text("uid").is_none()) {
        Some(access_key) => users::find_by_key(access_key).map_err(unknown)?,
        None => call.user()?,
    };
    let subuser = keys::subuser(&call, &user)?;
    match (keys::key_type(&call, subuser.filter(|_| access_key.is_none()))?, subuser, access_key) {
        (KeyType::Swift, Some(name), _) => user.revoke_swift_secret(name)?,
        (KeyType::S3, _, Some(access_key)) => user.revoke_key(access_key)?,
        _ => {
            return Err(Error::new(
                "no-such-access-key",
                "Name the key with access-key, or a Swift key with subuser.",
            ));
        }
    }
    Ok(Reply::ok())
}
