//! What every kind of coordination must do. Each case gets two handles on one store, as those for metadata do.

use std::collections::HashSet;

use futures_util::future::join_all;
use weirgate_store::Database;

#[tokio::test(flavor = "multi_thread")]
async fn ids_never_repeat() {
    let case = async |databases: [Database; 2]| {
        let mut seen = HashSet::new();
        let mut open = Vec::new();
        for database in databases.iter().cycle().take(4) {
            let ids = database.coordination.open_ids().await.unwrap();
            assert!(seen.iter().all(|id| *id < ids.first()));
            open.push(ids);
            let drawn = join_all(open.iter().cycle().take(100).map(|ids| ids.next())).await;
            let unordered = join_all(open.iter().cycle().take(5000).map(|ids| ids.next_unordered())).await;
            assert!(drawn.into_iter().chain(unordered).all(|id| seen.insert(id.unwrap())));
        }
    };
    crate::on_metadata("ids_never_repeat", case).await;
}
