//! `/?ostor-accounts`: named sets of further keys, which act as their user.

use ostor_dialect::{Account, named_user, required};
use weirgate_sdk::users::KeyHolder;
use weirgate_sdk::{Query, Reply, Result, Route, Router};

weirgate_sdk::plugin!(routes);

fn routes() -> Router {
    Router::new().on(Route::post(), create).on(Route::delete(), delete)
}

fn create(query: Query) -> Result<Reply> {
    let user = named_user(&query)?;
    let name = required(&query, "accountName")?;
    user.add_account(name)?;
    user.generate_key(&KeyHolder::Account(name.into()))?;
    Reply::json(&Account::of(&user, name.into())?)
}

fn delete(query: Query) -> Result<Reply> {
    named_user(&query)?.remove_account(required(&query, "accountName")?)?;
    Ok(Reply::no_content())
}
