//! A snapshot: the table that readers shared when it was taken.

use std::sync::Arc;

use async_trait::async_trait;
use redb::{ReadOnlyTable, ReadableTable};

use super::{failed, frame};
use crate::{Entry, Key, KeyRange, PAGE_BYTES, PAGE_ENTRIES, Page, Result, Snapshot};

pub struct Frozen(pub Arc<ReadOnlyTable<&'static [u8], &'static [u8]>>);

#[async_trait]
impl Snapshot for Frozen {
    async fn get(&self, key: &Key) -> Result<Option<Entry>> {
        let Some(stored) = self.0.get(key.as_bytes()).map_err(failed)? else { return Ok(None) };
        let (version, value) = frame::open(key.as_bytes(), stored.value())?;
        Ok(Some(Entry { version, value: value.to_vec() }))
    }

    async fn page(&self, range: &KeyRange) -> Result<Page> {
        let (mut page, mut bytes) = (Page::new(), 0);
        if range.is_empty() {
            return Ok(page);
        }
        for entry in self.0.range(range.start.as_bytes()..range.end.as_bytes()).map_err(failed)? {
            let (key, stored) = entry.map_err(failed)?;
            let value = frame::open(key.value(), stored.value()).map(|(_, value)| value.to_vec());
            // The next page starts from the last key, and a damaged entry's key may be wrong.
            let most = if value.is_ok() { PAGE_ENTRIES } else { 2 * PAGE_ENTRIES };
            bytes += value.as_ref().map_or(0, Vec::len);
            page.push((Key::from_bytes(key.value()), value));
            if page.len() >= most || bytes >= PAGE_BYTES {
                break;
            }
        }
        Ok(page)
    }
}
