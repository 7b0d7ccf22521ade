//! `/?ostor-health`: whether this gateway answers, and whether it is in maintenance.

use weirgate_sdk::{Error, Params, Reply, Result, Route, Router, gateway};

#[derive(serde::Deserialize)]
struct State {
    maintenance: Option<bool>,
}

weirgate_sdk::plugin!(routes);

fn routes() -> Router {
    Router::new().on(Route::get(), check).on(Route::head(), check).on(Route::put(), set)
}

/// The state is read from the store, so a gateway that cannot read fails the check.
fn check(Params(wanted): Params<State>) -> Result<Reply> {
    let maintenance = gateway::in_maintenance()?;
    Ok(Reply::ok().status(if wanted.maintenance.is_none_or(|wanted| wanted == maintenance) {
        200
    } else {
        412
    }))
}

fn set(Params(wanted): Params<State>) -> Result<Reply> {
    gateway::set_maintenance(
        wanted.maintenance.ok_or_else(|| Error::invalid("The parameter maintenance is required."))?,
    )?;
    Ok(Reply::ok())
}
