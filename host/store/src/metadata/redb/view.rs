//! The records as of one commit. Readers share the latest, and a snapshot keeps one.
//!
//! A read that meets a damaged page goes on through [`Tree`], which says exactly which keys are affected.

use std::ops::ControlFlow;
use std::sync::Arc;

use async_trait::async_trait;
use redb::{ReadOnlyTable, ReadableTable};

use super::backend::{Pages, guarded};
use super::layout::Header;
use super::tree::{self, Item, Tree, Visit};
use super::{failed, frame};
use crate::{
    Entry, Error, Key, KeyRange, PAGE_BYTES, PAGE_ENTRIES, Page, Result, Snapshot, Version, Visitor,
};

pub struct View {
    table: ReadOnlyTable<&'static [u8], &'static [u8]>,
    pub pages: Arc<Pages>,
    header: Header,
    _counted: Arc<()>,
}

impl View {
    pub fn new(
        table: ReadOnlyTable<&'static [u8], &'static [u8]>,
        pages: Arc<Pages>,
        counted: Arc<()>,
    ) -> Self {
        Self { table, header: pages.header(), pages, _counted: counted }
    }

    pub fn get(&self, key: &Key) -> Result<Option<Entry>> {
        let entry = |stored: &[u8]| {
            let (version, value) = self.open(key.as_bytes(), stored)?;
            Ok(Entry { version, value: value.to_vec() })
        };
        match guarded(|| self.table.get(key.as_bytes()).map_err(failed)) {
            Err(Error::Damaged(_)) => self.frame(key)?.map(|stored| entry(&stored)).transpose(),
            stored => stored?.map(|stored| entry(stored.value())).transpose(),
        }
    }

    /// A record as it is stored.
    pub fn frame(&self, key: &Key) -> Result<Option<Vec<u8>>> {
        let mut found = None;
        self.walk(&KeyRange { start: key.clone(), end: key.clone().successor() }, &mut |item| match item {
            Item::Record(_, stored) => {
                found = Some(stored.to_vec());
                Ok(ControlFlow::Break(()))
            }
            Item::Gap(gap) => Err(Error::Damaged(describe(&gap))),
        })?;
        Ok(found)
    }

    pub fn scan(&self, range: &KeyRange, mut limit: usize, visit: &mut Visitor<'_>) -> Result<()> {
        if limit == 0 {
            return Ok(());
        }
        self.walk(range, &mut |item| match item {
            Item::Record(key, stored) => {
                limit -= 1;
                let flow = visit(key, self.open(key, stored)?.1)?;
                Ok(if limit == 0 { ControlFlow::Break(()) } else { flow })
            }
            Item::Gap(gap) => Err(Error::Damaged(describe(&gap))),
        })
    }

    pub fn walk(&self, range: &KeyRange, visit: &mut Visit<'_>) -> Result<()> {
        if range.is_empty() {
            return Ok(());
        }
        let mut visited = 0_usize;
        // The inner result is the visitor's.
        let plain = guarded(|| {
            for entry in self.table.range(range.start.as_bytes()..range.end.as_bytes()).map_err(failed)? {
                let (key, stored) = entry.map_err(failed)?;
                visited += 1;
                match visit(Item::Record(key.value(), stored.value())) {
                    Ok(ControlFlow::Continue(())) => {}
                    outcome => return Ok(outcome.map(drop)),
                }
            }
            Ok(Ok(()))
        });
        if !matches!(plain, Err(Error::Damaged(_))) {
            return plain?;
        }
        let tree = Tree::of(&self.pages.file);
        let Some(root) = tree.root(&self.header)? else { return Ok(()) };
        let mut visit_rest = |item: Item<'_>| match item {
            Item::Record(..) if visited > 0 => {
                visited -= 1;
                Ok(ControlFlow::Continue(()))
            }
            item => visit(item),
        };
        tree.walk(root, tree::everything(), range, &mut visit_rest).map(drop)
    }

    /// The bytes of the pages that hold the records.
    pub fn size(&self) -> Result<u64> {
        let tree = Tree::of(&self.pages.file);
        tree.root(&self.header)?.map_or(Ok(0), |root| tree.size(root))
    }

    fn open<'a>(&self, key: &[u8], stored: &'a [u8]) -> Result<(Version, &'a [u8])> {
        frame::open(key, stored).inspect_err(|_| self.pages.damage.note_record(key))
    }
}

fn describe(gap: &KeyRange) -> String {
    format!("a page of metadata.redb is damaged, with the records {gap}")
}

#[async_trait]
impl Snapshot for Arc<View> {
    async fn get(&self, key: &Key) -> Result<Option<Entry>> {
        View::get(self, key)
    }

    async fn page(&self, range: &KeyRange) -> Result<Page> {
        let mut page = Page::new();
        let mut bytes = 0;
        self.walk(range, &mut |item| {
            let (key, value) = match item {
                Item::Record(key, stored) => {
                    (Key::from_bytes(key), self.open(key, stored).map(|(_, value)| value.to_vec()))
                }
                Item::Gap(gap) => (gap.start.clone(), Err(Error::Unreadable(describe(&gap)))),
            };
            bytes += value.as_ref().map_or(0, Vec::len);
            let may_end = value.is_ok();
            page.push((key, value));
            let is_full = page.len() >= PAGE_ENTRIES || bytes >= PAGE_BYTES;
            Ok(if may_end && is_full { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
        })?;
        Ok(page)
    }
}
