//! Opening a database file. One that is damaged is refused, and left exactly as it was.

use std::sync::Arc;

use redb::{Database, ReadableDatabase, TableError};

use super::backend::{Backend, Pages, guarded};
use super::batch::last_version;
use super::damage::Damage;
use super::file::DatabaseFile;
use super::layout::{Header, Slot, Widths};
use super::tree::{Tree, damaged};
use super::view::View;
use super::{TABLE, failed};
use crate::{Result, Version};

const CACHE_BYTES: usize = 32 << 20;

pub struct Opened {
    pub database: Database,
    pub pages: Arc<Pages>,
    /// Each view has a clone.
    views: Arc<()>,
}

impl Opened {
    /// Makes a database with no records in an empty file.
    pub fn create(file: Arc<DatabaseFile>, damage: Arc<Damage>) -> Result<Self> {
        let header = Tree::of(&file).header()?;
        let opened = Self::start(Pages::new(file, damage, header))?;
        opened.pages.begin_verifying();
        let transaction = opened.database.begin_write().map_err(failed)?;
        transaction.open_table(TABLE).map_err(failed)?;
        transaction.commit().map_err(failed)?;
        Ok(opened)
    }

    /// Also gives the version of its last commit, which is below `acknowledged` if the file is an older one.
    pub fn open(
        file: Arc<DatabaseFile>,
        damage: Arc<Damage>,
        acknowledged: Option<Version>,
    ) -> Result<(Self, Version)> {
        let before = file.hold();
        let outcome = guarded(|| Self::verify(file.clone(), damage, acknowledged));
        outcome.inspect_err(|_| file.discard_since(before))
    }

    fn verify(
        file: Arc<DatabaseFile>,
        damage: Arc<Damage>,
        acknowledged: Option<Version>,
    ) -> Result<(Self, Version)> {
        let tree = Tree::of(&file);
        let found = tree.header()?;
        if !found.is_known() {
            return Err(damaged(if file.length() == 0 { "is empty" } else { "has a damaged header" }));
        }
        if found.is_two_phase() {
            each_own_page(tree, primary(&found)?, &mut |_, _| {})?;
        }
        let opened = Self::start(Pages::new(file.clone(), damage, found))?;
        let header = opened.pages.header();
        let slot = primary(&header)?;
        each_own_page(tree, slot, &mut |offset, bytes| opened.pages.expect_bytes(offset, bytes))?;
        if let Some(root) = tree.root(&header)? {
            opened.pages.expect(root.offset, root.sum);
        }
        opened.pages.begin_verifying();

        let version = opened.view()?.get(&last_version())?.map_or(Version(0), |entry| entry.version);
        let newest = found.slots().into_iter().collect::<Option<Vec<_>>>();
        let newest = newest.and_then(|slots| slots.into_iter().max_by_key(|slot| slot.transaction));
        let is_newest = newest.is_some_and(|newest| newest.tables == slot.tables);
        if !is_newest && acknowledged.is_some_and(|acknowledged| version.0 < acknowledged.0) {
            return Err(damaged("has damage in its last commit"));
        }
        Ok((opened, version))
    }

    fn start(pages: Pages) -> Result<Self> {
        let pages = Arc::new(pages);
        let mut builder = redb::Builder::new();
        let database = builder.set_cache_size(CACHE_BYTES).create_with_backend(Backend(pages.clone()));
        let database = database.map_err(|error| match redb::Error::from(error) {
            redb::Error::Io(error) if pages.file.is_unreadable() && !is_cut_short(&error) => error.into(),
            other => damaged(&format!("cannot be opened: {other}")),
        })?;
        Ok(Self { database, pages, views: Arc::default() })
    }

    /// The records as of the last commit.
    pub fn view(&self) -> Result<View> {
        let table = match self.database.begin_read().map_err(failed)?.open_table(TABLE) {
            Err(TableError::TableDoesNotExist(_)) => return Err(damaged("holds no records")),
            table => table.map_err(failed)?,
        };
        Ok(View::new(table, self.pages.clone(), self.views.clone()))
    }

    /// Dropping the database would fail those who read it.
    pub fn is_being_read(&self) -> bool {
        Arc::strong_count(&self.views) > 1
    }
}

fn is_cut_short(error: &std::io::Error) -> bool {
    error.kind() == std::io::ErrorKind::UnexpectedEof || crate::error::is_bad_sector(error)
}

fn primary(header: &Header) -> Result<Slot> {
    header.primary().ok_or_else(|| damaged("has a damaged header"))
}

/// Verifies and visits the pages that hold no records: the lists of tables, and redb's own tables.
fn each_own_page(tree: Tree<'_>, slot: Slot, visit: &mut dyn FnMut(u64, &[u8])) -> Result<()> {
    let mut trees = vec![(slot.tables, Widths::default()), (slot.system_tables, Widths::default())];
    trees.extend(tree.tables(slot.system_tables)?.into_iter().map(|(_, table)| (table.root, table.widths)));
    for (root, widths) in trees {
        tree.each_page(root, widths, &mut |pointer, bytes| visit(pointer.offset, bytes))?;
    }
    Ok(())
}
