//! The metadata as it was at one moment, for work that compares many records with each other.

use async_trait::async_trait;
use weirgate_model::Record;

use crate::{Entry, Error, Key, KeyRange, Result};

/// A page ends once it has this many entries,
pub const PAGE_ENTRIES: usize = 1000;
/// or this many bytes.
pub const PAGE_BYTES: usize = 1 << 20;

/// A damaged value is an error of its own, so that what follows it can still be read. Its key cannot be
/// trusted, so a page ends with one only where its range does.
pub type Page = Vec<(Key, Result<Vec<u8>>)>;

/// The store keeps what is overwritten for as long as one lives, so it is dropped soon.
#[async_trait]
pub trait Snapshot: Send + Sync {
    async fn get(&self, key: &Key) -> Result<Option<Entry>>;

    /// The first entries of a range; none only if it is empty.
    async fn page(&self, range: &KeyRange) -> Result<Page>;
}

impl dyn Snapshot {
    pub async fn record<R: Record>(&self, key: &Key) -> Result<Option<R>> {
        Ok(self.get(key).await?.map(|entry| R::decode(&entry.value)).transpose()?)
    }

    /// Takes a page off the front of `rest`, letting other work run first.
    pub async fn next_page(&self, rest: &mut KeyRange) -> Result<Option<Page>> {
        tokio::task::yield_now().await;
        let page = self.page(rest).await?;
        let Some((last, value)) = page.last() else { return Ok(None) };
        if value.is_err() {
            rest.start = rest.end.clone();
            return Ok(Some(page));
        }
        if *last < rest.start {
            return Err(Error::Damaged("the metadata's keys are out of order".into()));
        }
        rest.start = last.clone().successor();
        Ok(Some(page))
    }

    /// Visits every record of a range, and fails at one that is damaged.
    pub async fn each<R: Record>(&self, mut range: KeyRange, mut visit: impl FnMut(R) + Send) -> Result<()> {
        while let Some(page) = self.next_page(&mut range).await? {
            for (_, value) in page {
                visit(R::decode(&value?)?);
            }
        }
        Ok(())
    }

    /// For a range that is known to be short.
    pub async fn all<R: Record>(&self, range: KeyRange) -> Result<Vec<R>> {
        let mut records = Vec::new();
        self.each(range, |record| records.push(record)).await?;
        Ok(records)
    }
}
