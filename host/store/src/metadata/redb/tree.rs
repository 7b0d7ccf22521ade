//! Reading the records straight from the file, verifying each page and going round those that are damaged.

use std::io;
use std::ops::ControlFlow;

use super::file::DatabaseFile;
use super::layout::{self, HEADER_BYTES, Header, Node, PAGE, Pointer, Table, Widths};
use super::{correction, frame};
use crate::{Error, Key, KeyRange, Result};

pub const TABLE_NAME: &str = "records";

pub enum Item<'a> {
    /// A key and its frame.
    Record(&'a [u8], &'a [u8]),
    /// Nothing is known of the keys in this range.
    Gap(KeyRange),
}

pub type Visit<'v> = dyn FnMut(Item<'_>) -> Result<ControlFlow<()>> + 'v;

#[derive(Clone, Copy)]
pub struct Tree<'a> {
    pub file: &'a DatabaseFile,
    /// Whether a page with one flipped bit is read as it was written.
    pub corrects: bool,
}

/// The keys that a root may hold.
pub fn everything() -> KeyRange {
    KeyRange { start: Key::from_bytes(&[]), end: Key::from_bytes(&[0xff, 0xff]) }
}

pub fn damaged(what: &str) -> Error {
    Error::Damaged(format!("metadata.redb {what}"))
}

impl<'a> Tree<'a> {
    pub fn of(file: &'a DatabaseFile) -> Self {
        Self { file, corrects: false }
    }

    pub fn header(&self) -> Result<Header> {
        let mut header = Header([0; HEADER_BYTES]);
        self.fill(0, &mut header.0)?;
        Ok(header)
    }

    /// What is past the file's end, or on a bad sector, reads as zeros.
    pub fn fill(&self, offset: u64, bytes: &mut [u8]) -> io::Result<()> {
        let present = self.file.length().saturating_sub(offset).min(bytes.len() as u64) as usize;
        bytes[present..].fill(0);
        match self.file.read(offset.min(self.file.length()), &mut bytes[..present]) {
            Err(error) if crate::error::is_bad_sector(&error) => bytes.fill(0),
            outcome => outcome?,
        }
        Ok(())
    }

    /// A page's bytes, and whether they are sound.
    pub fn page(&self, pointer: Pointer, widths: Widths) -> Result<(Vec<u8>, bool)> {
        if pointer.length as u64 > 2 * self.file.length() + PAGE as u64 {
            return Ok((Vec::new(), false));
        }
        let mut bytes = vec![0; pointer.length];
        self.fill(pointer.offset, &mut bytes)?;
        if layout::checksum(&bytes, widths) == pointer.sum {
            return Ok((bytes, true));
        }
        let passes = |trial: &[u8]| layout::checksum(trial, widths) == pointer.sum;
        if self.corrects
            && bytes.iter().any(|byte| *byte != 0)
            && let Some(right) = correction::of_one_bit(&bytes, passes)
        {
            return Ok((right, true));
        }
        Ok((bytes, false))
    }

    /// Visits every page of a small tree, and fails at one that is damaged.
    pub fn each_page(
        &self,
        root: Option<Pointer>,
        widths: Widths,
        visit: &mut dyn FnMut(Pointer, &[u8]),
    ) -> Result<()> {
        let mut pending = Vec::from_iter(root);
        while let Some(pointer) = pending.pop() {
            let (bytes, true) = self.page(pointer, widths)? else {
                return Err(damaged(&format!("has a damaged page at byte {}", pointer.offset)));
            };
            pending.extend(Node::read(&bytes, widths).into_iter().flat_map(Node::children));
            visit(pointer, &bytes);
        }
        Ok(())
    }

    /// The tables that a tree of tables lists, by name.
    pub fn tables(&self, root: Option<Pointer>) -> Result<Vec<(Vec<u8>, Table)>> {
        let mut tables = Vec::new();
        self.each_page(root, Widths::default(), &mut |_, bytes| {
            if let Some(leaf) = Node::read(bytes, Widths::default()).filter(|node| node.is_leaf) {
                let entries = (0..leaf.keys).filter_map(|index| leaf.entry(index));
                tables.extend(entries.filter_map(|(name, value)| Some((name.to_vec(), Table::read(value)?))));
            }
        })?;
        Ok(tables)
    }

    pub fn records_table(&self, tables: Option<Pointer>) -> Result<Option<Table>> {
        let found = self.tables(tables)?.into_iter().find(|(name, _)| name == TABLE_NAME.as_bytes());
        Ok(found.map(|(_, table)| table))
    }

    /// The root of the records, as of the commit that `header` names.
    pub fn root(&self, header: &Header) -> Result<Option<Pointer>> {
        let slot = header.primary().ok_or_else(|| damaged("has a damaged header"))?;
        Ok(self.records_table(slot.tables)?.and_then(|table| table.root))
    }

    /// The bytes of all pages under `root`. It reads the branches, and one leaf of each lowest branch.
    pub fn size(&self, root: Pointer) -> Result<u64> {
        let (bytes, true) = self.page(root, Widths::default())? else { return Err(damaged("is damaged")) };
        let children =
            Vec::from_iter(Node::read(&bytes, Widths::default()).into_iter().flat_map(Node::children));
        let mut size = root.length as u64;
        for (index, child) in children.iter().enumerate() {
            let below = self.size(*child)?;
            if below == child.length as u64 {
                return Ok(size + children[index..].iter().map(|leaf| leaf.length as u64).sum::<u64>());
            }
            size += below;
        }
        Ok(size)
    }

    /// Visits, in order, what lies in `wanted` under a page that holds the keys in `bounds`.
    pub fn walk(
        &self,
        pointer: Pointer,
        bounds: KeyRange,
        wanted: &KeyRange,
        visit: &mut Visit<'_>,
    ) -> Result<ControlFlow<()>> {
        let (bytes, is_sound) = self.page(pointer, Widths::default())?;
        let node = Node::read(&bytes, Widths::default());
        let Some(branch) = node.filter(|node| is_sound && !node.is_leaf) else {
            return visit_leaf(node.filter(|node| node.is_leaf), is_sound, bounds, wanted, visit);
        };
        let mut start = bounds.start;
        for (index, child) in branch.children().enumerate() {
            let last = branch.key(index).filter(|_| index < branch.keys);
            let end = last.map_or_else(|| bounds.end.clone(), |last| Key::from_bytes(last).successor());
            let bounds = KeyRange { start: std::mem::replace(&mut start, end.clone()), end };
            if bounds.overlaps(wanted) && self.walk(child, bounds, wanted, visit)?.is_break() {
                return Ok(ControlFlow::Break(()));
            }
        }
        Ok(ControlFlow::Continue(()))
    }
}

/// The entries of a leaf, with `None` for each that fails its own CRC.
pub fn sound_entries<'a>(leaf: Node<'a>) -> Vec<Option<(&'a [u8], &'a [u8])>> {
    let is_sound = |(key, stored): &(&[u8], &[u8])| frame::is_sound(key, stored);
    (0..leaf.keys).map(|index| leaf.entry(index).filter(is_sound)).collect()
}

fn visit_leaf(
    leaf: Option<Node<'_>>,
    is_sound: bool,
    bounds: KeyRange,
    wanted: &KeyRange,
    visit: &mut Visit<'_>,
) -> Result<ControlFlow<()>> {
    let entries = match leaf {
        Some(leaf) if is_sound => (0..leaf.keys).map(|index| leaf.entry(index)).collect(),
        // A page whose entries are all sound, and which fails all the same, is an older page or another's.
        leaf => {
            let belong = |entries: &Vec<Option<(&[u8], &[u8])>>| {
                let keys = Vec::from_iter(entries.iter().flatten().map(|(key, _)| Key::from_bytes(key)));
                keys.len() < entries.len() && keys.is_sorted() && keys.iter().all(|key| bounds.contains(key))
            };
            leaf.map(sound_entries).filter(belong).unwrap_or(vec![None])
        }
    };
    let mut start = bounds.start;
    let mut is_in_gap = false;
    for entry in entries {
        let Some((key, stored)) = entry else {
            is_in_gap = true;
            continue;
        };
        let end = Key::from_bytes(key);
        let gap = KeyRange { start: std::mem::replace(&mut start, end.clone().successor()), end };
        let is_wanted = wanted.contains(&gap.end);
        if std::mem::take(&mut is_in_gap) && gap.overlaps(wanted) && visit(Item::Gap(gap))?.is_break()
            || is_wanted && visit(Item::Record(key, stored))?.is_break()
        {
            return Ok(ControlFlow::Break(()));
        }
    }
    let gap = KeyRange { start, end: bounds.end };
    if is_in_gap && gap.overlaps(wanted) { visit(Item::Gap(gap)) } else { Ok(ControlFlow::Continue(())) }
}
