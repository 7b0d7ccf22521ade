//! `/admin/info`. It also answers the paths under `/admin` that no other plugin serves.

use ceph_dialect::{Call, Doc, bucket, doc};
use weirgate_sdk::{Reply, Result, Route, Router};

weirgate_sdk::plugin!(routes);

fn routes() -> Router {
    ceph_dialect::router().on(Route::get().at("/admin/info"), read)
}

fn read(call: Call) -> Result<Reply> {
    let backend = doc! { "name": "weirgate", "cluster_id": bucket::cluster_id() };
    call.reply("result", doc! { "info": doc! { "storage_backends": Doc::list("backend", [backend]) } })
}
