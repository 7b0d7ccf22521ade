//! Token buckets that all gateways draw from. They fill by the server's clock.

use crate::metadata::postgres::pools::{self, Pools};
use crate::{Draw, Drawn, Result};

/// One round trip for all of them.
pub async fn draw(pools: &Pools, draws: &[Draw]) -> Result<Vec<Drawn>> {
    let names: Vec<&[u8]> = draws.iter().map(|draw| &draw.name[..]).collect();
    let (rates, capacities): (Vec<_>, Vec<_>) = draws.iter().map(|draw| (draw.rate, draw.capacity)).unzip();
    let (owed, wanted): (Vec<_>, Vec<_>) = draws.iter().map(|draw| (draw.owed, draw.wanted as i64)).unzip();
    let sql = "select granted, remaining from draw($1, $2, $3, $4, $5) order by place";
    let asked =
        async { pools::query(&pools.control, sql, &[&names, &rates, &capacities, &owed, &wanted]).await };
    let rows = pools.bounded(asked).await?;
    rows.iter()
        .map(|row| Ok(Drawn { granted: row.try_get::<_, i64>(0)? as u64, remaining: row.try_get(1)? }))
        .collect()
}
