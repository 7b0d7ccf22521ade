//! `/admin/user`: create, read, list, change and remove users.

use ceph_dialect::user::{self, Fields};
use ceph_dialect::{Call, Doc, bucket, caps, keys};
use weirgate_sdk::accounts::{self, Membership};
use weirgate_sdk::users::{self, User};
use weirgate_sdk::{Error, Reply, Result, Route, Router, Subject};

const PATH: &str = "/admin/user";

weirgate_sdk::plugin!(routes);

fn routes() -> Router {
    ceph_dialect::router()
        .on(Route::get().at(PATH).with("list"), list)
        .on(Route::get().at(PATH), read)
        .on(Route::put().at(PATH), create)
        .on(Route::post().at(PATH), modify)
        .on(Route::delete().at(PATH), remove)
}

fn list(call: Call) -> Result<Reply> {
    call.reply_with_keys(true, Doc::from, |after| users::all_after(after).map(|user| Ok(user?.id)))
}

fn read(call: Call) -> Result<Reply> {
    let user = keys::holder(&call)?.map_or_else(|| call.user(), Ok)?;
    let stats = call.is_set("stats")?.then(|| bucket::stored(&Subject::User(user.id()))).transpose()?;
    call.reply("user_info", user::show(&user)?.with("stats", stats.map(bucket::sizes)))
}

fn create(call: Call) -> Result<Reply> {
    let uid = call.required("uid")?;
    call.required("display-name")?;
    let (tenant, name) = uid.split_once('$').unwrap_or((call.text("tenant").unwrap_or_default(), uid));
    if !tenant.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_') {
        return Err(Error::new(
            "invalid-tenant-name",
            "A tenant's name may hold only letters, digits and _.",
        ));
    }
    change(&call, &users::create_user(Some(&format!("{tenant}${name}")), None)?, true)
}

fn modify(call: Call) -> Result<Reply> {
    change(&call, &call.user()?, false)
}

fn change(call: &Call, user: &User, generate_by_default: bool) -> Result<Reply> {
    let generate = call.flag("generate-key")?.unwrap_or(generate_by_default);
    keys::key_type(call, None)?;
    if generate || call.text("access-key").or(call.text("secret-key")).is_some() {
        keys::add(call, user, None, generate)?;
    }
    let fields = Fields {
        display_name: call.text("display-name"),
        email: call.query.text("email"),
        max_buckets: call.number("max-buckets")?,
        suspended: call.flag("suspended")?,
        system: call.flag("system")?,
        op_mask: call.text("op-mask"),
        placement: call.query.text("default-placement"),
        placement_tags: call.query.text("placement-tags"),
    };
    fields.apply(user)?;
    if let Some(text) = call.text("user-caps") {
        caps::change(user, caps::parse(text)?, true)?;
    }
    join(call, &user.id())?;
    call.reply("user_info", user::show(user)?)
}

fn join(call: &Call, id: &str) -> Result<()> {
    let earlier = accounts::get_membership(id)?;
    let root = call.flag("account-root")?.or(earlier.as_ref().map(|of| of.root)).unwrap_or(false);
    match call.text("account-id").or(earlier.as_ref().map(|of| &*of.account)) {
        Some(account) if earlier.as_ref().is_none_or(|of| (&*of.account, of.root) != (account, root)) => {
            accounts::join(id, &Membership { account: account.into(), root })
        }
        None if root => Err(Error::invalid("The parameter account-root needs account-id.")),
        _ => Ok(()),
    }
}

fn remove(call: Call) -> Result<Reply> {
    user::delete(&call.user()?, call.is_set("purge-data")?).map(|()| Reply::ok())
}
