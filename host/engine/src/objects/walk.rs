//! The one walk behind every listing: by prefix, from a marker, with keys rolled up at a delimiter.

use std::ops::ControlFlow::{Break, Continue};

use weirgate_store::{Key, KeyRange};

use super::Objects;
use crate::{Result, keys};

/// Entries in one scan. Between scans the walk lets other requests run.
const SCAN: usize = 1024;
/// A database on another machine sends all that a scan asks for, even what the walk then jumps over.
const SHORTEST_SCAN: usize = 8;

#[derive(Debug, Clone, Copy, Default)]
pub struct ListQuery<'a> {
    pub prefix: &'a str,
    /// Empty for none.
    pub delimiter: &'a str,
    /// The listing starts after this key, and leaves out a common prefix that does not.
    pub after: &'a str,
    pub limit: usize,
}

#[derive(Debug)]
pub enum Listed<'a, T> {
    Entry(&'a str, T),
    Prefix(&'a str),
}

#[derive(Debug, Default)]
pub struct Page {
    /// Entries and common prefixes together.
    pub count: usize,
    /// Set if more follows: the last key or common prefix that was listed.
    pub next: Option<String>,
}

/// The records of one bucket in one space. Each key starts with `base` and an object's key.
pub(super) struct Walk<'a> {
    pub base: Key,
    pub query: ListQuery<'a>,
    /// Where to start, if not past all the records of `query.after`.
    pub from: Option<Key>,
    /// Whether a record counts. One that does not is not even a reason for a common prefix.
    pub counts: &'a Counts<'a>,
}

type Counts<'a> = dyn Fn(&[u8]) -> Result<bool, weirgate_store::Error> + Sync + 'a;

impl Objects<'_> {
    pub(super) async fn walk(
        self,
        Walk { base, query, from, counts }: Walk<'_>,
        mut visit: impl FnMut(Listed<&[u8]>) -> Result<(), weirgate_store::Error> + Send,
    ) -> Result<Page> {
        let from = from.unwrap_or_else(|| base.clone().text(query.after).past_prefix());
        let mut rest: KeyRange = base.clone().text_prefix(query.prefix).range().starting_at(from);
        let mut count = 0;
        let mut last = String::new();
        let mut truncated = false;
        let mut since_pause = 0;
        let mut width = query.limit.saturating_add(1).clamp(SHORTEST_SCAN, SCAN);
        while query.limit > 0 && !truncated {
            let mut seen = 0;
            let mut resume = None;
            let mut step = |key: &[u8], value: &[u8]| {
                seen += 1;
                if seen == width {
                    resume = Some(Key::from_bytes(key).successor());
                }
                if !counts(value)? {
                    return Ok(Continue(()));
                }
                let (_, name) = keys::object_of(key)?;
                let common = common_prefix(&name, &query);
                if common.is_none_or(|common| common > query.after) {
                    if count == query.limit {
                        truncated = true;
                        return Ok(Break(()));
                    }
                    visit(common.map_or(Listed::Entry(&name, value), Listed::Prefix))?;
                    count += 1;
                    if count == query.limit {
                        last = common.unwrap_or(&name).into();
                    }
                }
                let Some(common) = common else { return Ok(Continue(())) };
                resume = Some(past_text_prefix(&base, common));
                Ok(Break(()))
            };
            self.engine.metadata.scan(&rest, width, &mut step).await?;
            let Some(resume) = resume else { break };
            rest = rest.starting_at(resume);
            width = (4 * seen).clamp(SHORTEST_SCAN, SCAN);
            since_pause += seen;
            if since_pause >= SCAN {
                since_pause = 0;
                tokio::task::yield_now().await;
            }
        }
        Ok(Page { count, next: truncated.then_some(last) })
    }
}

fn past_text_prefix(base: &Key, prefix: &str) -> Key {
    base.clone().text_prefix(prefix).past_prefix()
}

pub(super) fn common_prefix<'n>(name: &'n str, query: &ListQuery) -> Option<&'n str> {
    if query.delimiter.is_empty() {
        return None;
    }
    let found = name.strip_prefix(query.prefix)?.find(query.delimiter)?;
    name.get(..query.prefix.len() + found + query.delimiter.len())
}
