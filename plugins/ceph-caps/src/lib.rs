//! `/admin/user?caps`: give and take admin rights.

use ceph_dialect::{Call, caps};
use weirgate_sdk::{Reply, Result, Route, Router};

weirgate_sdk::plugin!(routes);

fn routes() -> Router {
    ceph_dialect::router()
        .on(Route::put(), |call| change(call, true))
        .on(Route::delete(), |call| change(call, false))
}

fn change(call: Call, give: bool) -> Result<Reply> {
    let user = call.user()?;
    caps::change(&user, caps::parse_with(call.text("user-caps").unwrap_or_default(), &user.caps())?, give)?;
    call.reply("caps", caps::show(&user))
}
