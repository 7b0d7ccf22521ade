//! Token buckets that all gateways draw from. They fill by the server's clock.

use super::{Cluster, link};
use crate::Result;

pub struct Draw {
    /// A bucket starts full, the first time that it is named.
    pub name: Vec<u8>,
    /// Tokens a second.
    pub rate: f64,
    pub capacity: f64,
    /// Taken whether they are there or not; below 0, given back.
    pub owed: i64,
    /// Taken as far as they are there.
    pub wanted: u64,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Drawn {
    pub granted: u64,
    /// Below 0, the bucket is in debt.
    pub remaining: f64,
}

impl Cluster {
    /// One round trip for all of them.
    pub async fn draw(&self, draws: &[Draw]) -> Result<Vec<Drawn>> {
        let names: Vec<&[u8]> = draws.iter().map(|draw| &draw.name[..]).collect();
        let (rates, capacities): (Vec<_>, Vec<_>) =
            draws.iter().map(|draw| (draw.rate, draw.capacity)).unzip();
        let (owed, wanted): (Vec<_>, Vec<_>) =
            draws.iter().map(|draw| (draw.owed, draw.wanted as i64)).unzip();
        let sql = "select granted, remaining from draw($1, $2, $3, $4, $5) order by place";
        let asked = async {
            link::query(&self.link.control, sql, &[&names, &rates, &capacities, &owed, &wanted]).await
        };
        let rows = self.link.bounded(asked).await?;
        rows.iter()
            .map(|row| Ok(Drawn { granted: row.try_get::<_, i64>(0)? as u64, remaining: row.try_get(1)? }))
            .collect()
    }
}
