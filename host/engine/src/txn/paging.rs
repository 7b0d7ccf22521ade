//! Going through a range of any length, one page at a time.

use weirgate_model::Record;
use weirgate_store::{Key, KeyRange};

use super::Txn;
use crate::Result;

const PAGE: usize = 1000;
const PAGE_BYTES: usize = 256 << 10;

impl Txn {
    /// Takes a page off the front of `rest`, letting other work run first.
    pub(crate) async fn next_page<R: Record>(&self, rest: &mut KeyRange) -> Result<Option<Vec<(Key, R)>>> {
        self.next_page_of(rest, PAGE).await
    }

    /// The same with at most `limit` records. A page of large ones ends sooner.
    pub(crate) async fn next_page_of<R: Record>(
        &self,
        rest: &mut KeyRange,
        limit: usize,
    ) -> Result<Option<Vec<(Key, R)>>> {
        tokio::task::yield_now().await;
        let page = self.scan_within::<R>(rest, limit, PAGE_BYTES).await?;
        let Some((last, _)) = page.last() else { return Ok(None) };
        rest.start = last.clone().successor();
        Ok(Some(page))
    }

    /// Deletes the records of a range that match, with one commit for each page.
    pub(crate) async fn delete_where<R: Record>(
        mut self,
        mut rest: KeyRange,
        matches: impl Fn(&R) -> bool,
    ) -> Result<()> {
        while let Some(page) = self.next_page::<R>(&mut rest).await? {
            page.into_iter().filter(|(_, record)| matches(record)).for_each(|(key, _)| self.delete(key));
            self.try_commit().await?;
        }
        Ok(())
    }
}
