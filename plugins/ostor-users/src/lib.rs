//! `/?ostor-users`: make, read, disable and delete users, and issue and revoke their keys.

mod shapes;

use ostor_dialect::{keys_of, named_user, one_of, optional_user, required};
use weirgate_sdk::users::{self, KeyHolder, User};
use weirgate_sdk::{Error, Query, Reply, Request, Result, Route, Router, config};

use shapes::{Credentials, Details, Summary};

const MAX_KEYS: usize = 2;
const ACTIONS: &[&str] = &["genKey", "revokeKey", "enable", "disable"];

#[derive(serde::Deserialize)]
struct Flags {
    #[serde(default)]
    system: bool,
}

weirgate_sdk::plugin!(routes);

fn routes() -> Router {
    Router::new()
        .on(Route::get().with("obj"), misplaced_usage_request)
        .on(Route::delete().with("obj"), misplaced_usage_request)
        .on(Route::get(), read)
        .on(Route::put(), write)
        .on(Route::post(), write)
        .on(Route::delete(), delete)
}

/// Older editions of ostor's guide print this subresource for usage objects by mistake.
fn misplaced_usage_request() -> Result<Reply> {
    Err(Error::invalid("The parameter obj belongs to ostor-usage, not to ostor-users."))
}

fn read(query: Query) -> Result<Reply> {
    let with_space = query.has("space");
    if let Some(user) = optional_user(&query)? {
        return Reply::json(&Details::of(&user, with_space)?);
    }
    match config::get("list-shape").as_deref().map(str::trim) {
        Some("array") if !with_space => return Ok(older_list()),
        None | Some("array" | "object") => {}
        Some(_) => return Err(Error::internal("The plugin's setting list-shape must be object or array.")),
    }
    Ok(Reply::stream("application/json", move |body| {
        body.text(r#"{"Users":"#)?;
        body.json_array(users::all().map(|user| Summary::of(user?, with_space)))?;
        body.text("}")
    }))
}

/// The first editions of ostor list every user with their keys, in a bare array.
fn older_list() -> Reply {
    let entries = users::all().map(|user| Credentials::of(&users::find_by_id(&user?.id)?, &KeyHolder::User));
    let present = entries.filter(|entry| !entry.as_ref().is_err_and(|error| error.name == "no-such-user"));
    Reply::stream("application/json", |body| body.json_array(present).map(drop))
}

fn write(request: Request, query: Query) -> Result<Reply> {
    let Some((action, value)) = one_of(&query, ACTIONS)? else {
        return match request.method().as_str() {
            "PUT" => create(&query),
            _ => Err(Error::invalid("POST needs one of genKey, revokeKey, enable and disable.")),
        };
    };
    let user = named_user(&query)?;
    match (action, holder(&query, &user)?) {
        ("genKey", holder) => generate_key(&user, &holder),
        ("revokeKey", holder) => revoke_key(&user, &holder, value.trim()),
        (_, KeyHolder::User) => user.set_suspended(action == "disable").map(|()| Reply::ok()),
        _ => Err(Error::invalid(format!("{action} applies to a whole user. Leave out accountName."))),
    }
}

fn create(query: &Query) -> Result<Reply> {
    one_of(query, &["emailAddress", "id", "accountName"])?;
    let user = users::create_user(None, Some(required(query, "emailAddress")?))?;
    if query.parse::<Flags>()?.system {
        user.set_system(true)?;
    }
    generate_key(&user, &KeyHolder::User)
}

fn generate_key(user: &User, holder: &KeyHolder) -> Result<Reply> {
    if keys_of(user, holder).count() >= MAX_KEYS {
        let message = format!("A user or an account can have {MAX_KEYS} key pairs. Revoke one first.");
        return Err(Error::new("too-many-access-keys", message));
    }
    user.generate_key(holder)?;
    Reply::json(&Credentials::of(user, holder)?)
}

fn revoke_key(user: &User, holder: &KeyHolder, access_key: &str) -> Result<Reply> {
    if access_key.is_empty() {
        return Err(Error::invalid("The parameter revokeKey needs the access key to revoke."));
    }
    if !keys_of(user, holder).any(|key| key == access_key) {
        return Err(Error::new(
            "no-such-access-key",
            format!("This user or account has no key {access_key}."),
        ));
    }
    user.revoke_key(access_key)?;
    Ok(Reply::ok())
}

fn delete(query: Query) -> Result<Reply> {
    // A slip of the method must not cost a customer their whole user.
    if let Some((name, _)) = query.iter().find(|(name, _)| *name == "accountName" || ACTIONS.contains(name)) {
        return Err(Error::invalid(format!("DELETE removes a whole user, and does not take {name}.")));
    }
    users::delete_user(&named_user(&query)?.id())?;
    Ok(Reply::no_content())
}

fn holder(query: &Query, user: &User) -> Result<KeyHolder> {
    match query.get::<String>("accountName")? {
        None => Ok(KeyHolder::User),
        Some(name) if user.accounts().contains(&name) => Ok(KeyHolder::Account(name)),
        Some(name) => Err(Error::new("no-such-account", format!("This user has no account {name:?}."))),
    }
}
