//! Token buckets that all gateways draw from. They fill by the server's clock.

use crate::metadata::postgres::pools::{self, Pools};
use crate::{Refill, Refilled, Result};

/// One round trip for all of them.
pub async fn refill(pools: &Pools, refills: &[Refill]) -> Result<Vec<Refilled>> {
    let names: Vec<&[u8]> = refills.iter().map(|refill| &refill.name[..]).collect();
    let (rates, capacities): (Vec<_>, Vec<_>) =
        refills.iter().map(|refill| (refill.rate, refill.capacity)).unzip();
    let (owed, wanted): (Vec<_>, Vec<_>) =
        refills.iter().map(|refill| (refill.owed, refill.wanted as i64)).unzip();
    let sql = "select granted, remaining from draw($1, $2, $3, $4, $5) order by place";
    let asked =
        async { pools::query(&pools.control, sql, &[&names, &rates, &capacities, &owed, &wanted]).await };
    let rows = pools.bounded(asked).await?;
    rows.iter()
        .map(|row| Ok(Refilled { granted: row.try_get::<_, i64>(0)? as u64, remaining: row.try_get(1)? }))
        .collect()
}
