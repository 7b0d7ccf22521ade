//! Making one metadata store hold exactly the records of another.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use crate::{Commit, Key, KeyRange, Metadata, Result, Snapshot};

/// Writes only what differs, so it goes on where an earlier call was cut off, and a call that answers 0
/// has verified the copy. The target's record at `spared` stays. `done` hears of the records compared.
pub async fn mirror(
    source: &(dyn Snapshot + 'static),
    target: &dyn Metadata,
    spared: &Key,
    done: &dyn Fn(u64),
) -> Result<u64> {
    let mut rest = KeyRange::all();
    let mut differences = 0;
    loop {
        let start = rest.start.clone();
        let page = source.next_page(&mut rest).await?;
        let end = if page.is_some() { rest.start.clone() } else { rest.end.clone() };
        let mut writes = BTreeMap::new();
        for (key, value) in page.into_iter().flatten() {
            writes.insert(key, Some(value?));
        }
        let records = writes.len() as u64;
        let mut compare = |key: &[u8], value: &[u8]| {
            let key = Key::from_bytes(key);
            if writes.entry(key.clone()).or_default().as_deref() == Some(value) || key == *spared {
                writes.remove(&key);
            }
            Ok(ControlFlow::Continue(()))
        };
        target.scan(&KeyRange { start, end }, usize::MAX, &mut compare).await?;
        differences += writes.len() as u64;
        if !writes.is_empty() {
            target.commit(Commit { writes, ..Commit::default() }).await?;
        }
        if records == 0 {
            return Ok(differences);
        }
        done(records);
    }
}
