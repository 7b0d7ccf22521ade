//! Getting every readable record out of a damaged database file, into a new one.
//!
//! The file's free pages hold old copies of records. Taking those would bring back deleted objects and
//! revoked keys, so a page outside the tree is used only where it is known to be current.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::path::Path;
use std::sync::Arc;

use super::batch::last_version;
use super::file::DatabaseFile;
use super::layout::{self, Node, PAGE, Pointer, Widths};
use super::mark::Mark;
use super::rebuild::Draft;
use super::tree::{self, Item, Tree};
use super::{correction, frame};
use crate::files::{Disk, Reserve};
use crate::{Key, KeyRange, Result, Version};

/// Bytes of records in one commit of the new file.
const STEP_BYTES: usize = 4 << 20;
/// A page outside the tree is looked for in lengths of up to this many pages.
const LONGEST_ORDER: u32 = 9;

#[derive(Debug, Default)]
pub struct SalvageChoices {
    /// Records that hardly ever change. If one is lost, the newest old copy of it will do.
    pub lasting: Vec<Key>,
    /// In these ranges, the newest old copy of anything that is lost will do.
    pub outdated: Vec<KeyRange>,
}

#[derive(Debug, Default)]
pub struct Extracted {
    pub records: u64,
    /// How many of those are old copies, taken because the choices allow it.
    pub outdated: u64,
    /// Where records may have been, and cannot be read.
    pub gaps: Vec<KeyRange>,
    /// Acknowledged commits that are newer than all that could be read.
    pub lost_commits: u64,
}

/// Writes the file `target`, which must not exist.
pub fn extract(
    disk: &Disk,
    source: &Path,
    target: &Path,
    reserve: Arc<Reserve>,
    choices: &SalvageChoices,
) -> Result<Extracted> {
    let file = DatabaseFile::new(disk.open(source)?, reserve.clone())?;
    let tree = Tree { file: &file, corrects: true };
    let acknowledged = Mark::read(disk, source.parent().unwrap_or(source))?.map_or(0, |version| version.0);
    let draft = Draft::create(disk, target, reserve, Arc::default())?;
    let mut copy =
        Copy { draft, frames: Vec::new(), bytes: 0, newest: 0, read: None, extracted: Extracted::default() };

    let (root, entries) = find_root(tree, acknowledged)?;
    let mut take = |item: Item<'_>| copy.take(item).map(ControlFlow::Continue);
    match root {
        Some(root) => tree.walk(root, tree::everything(), &tree::everything(), &mut take).map(drop)?,
        None => copy.extracted.gaps.push(tree::everything()),
    }
    // It may be only a branch of the tree, so nothing is known of the keys on either side of it.
    if let (None, Some(read)) = (entries, copy.read.clone()) {
        let gaps = &mut copy.extracted.gaps;
        gaps.retain(|gap| gap.overlaps(&read));
        gaps.extend([tree::everything().ending_before(read.start), tree::everything().starting_at(read.end)]);
    }
    let is_version_read = !copy.extracted.gaps.iter().any(|gap| gap.contains(&last_version()));
    if is_version_read {
        copy.extracted.lost_commits = acknowledged.saturating_sub(copy.newest);
    }
    if !copy.extracted.gaps.is_empty() {
        fill_gaps(Tree::of(&file), entries, choices, &mut copy)?;
    }
    // No version is given out twice, and the new file is not taken for an older one.
    let key = last_version();
    let stored = frame::seal(key.as_bytes(), Version(copy.newest.max(acknowledged)), &[1]);
    copy.frames.push((key, Some(stored)));
    copy.draft.write(&copy.frames)?;
    let Copy { draft: Draft { opened, path }, extracted, .. } = copy;
    let file = opened.pages.file.clone();
    drop(opened);
    file.catch_up()?;
    disk.files().rename(&path, target)?;
    Ok(extracted)
}

struct Copy {
    draft: Draft,
    frames: Vec<(Key, Option<Vec<u8>>)>,
    bytes: usize,
    /// The highest version so far.
    newest: u64,
    /// From the first key that the tree gave to the last.
    read: Option<KeyRange>,
    extracted: Extracted,
}

impl Copy {
    fn take(&mut self, item: Item<'_>) -> Result<()> {
        if let Item::Record(key, _) = item {
            let key = Key::from_bytes(key);
            let start = self.read.take().map_or_else(|| key.clone(), |read| read.start);
            self.read = Some(KeyRange { start, end: key.successor() });
        }
        let gap = match item {
            Item::Record(key, stored) if frame::is_sound(key, stored) => return self.add(key, stored),
            Item::Record(key, stored) => {
                match correction::of_one_bit(stored, |trial| frame::is_sound(key, trial)) {
                    Some(right) => return self.add(key, &right),
                    None => KeyRange { start: Key::from_bytes(key), end: Key::from_bytes(key).successor() },
                }
            }
            Item::Gap(gap) => gap,
        };
        self.extracted.gaps.push(gap);
        Ok(())
    }

    fn add(&mut self, key: &[u8], stored: &[u8]) -> Result<()> {
        self.newest = self.newest.max(frame::open(key, stored)?.0.0);
        self.frames.push((Key::from_bytes(key), Some(stored.to_vec())));
        self.extracted.records += 1;
        self.bytes += key.len() + stored.len();
        if self.bytes >= STEP_BYTES {
            self.bytes = 0;
            self.draft.write(&std::mem::take(&mut self.frames))?;
        }
        Ok(())
    }
}

/// The root of the last commit, and the number of its records if that is known.
fn find_root(tree: Tree<'_>, acknowledged: u64) -> Result<(Option<Pointer>, Option<u64>)> {
    let mut slots = tree.header()?.slots();
    slots.sort_by_key(|slot| std::cmp::Reverse(slot.map(|slot| slot.transaction)));
    let tables = slots.map(|slot| tree.records_table(slot?.tables).ok().flatten());
    let version_of = |root: Option<Pointer>| root.and_then(|root| version_under(tree, root));
    let chosen = match tables {
        // A commit that was never acknowledged may have been torn by a crash, and the one before is whole.
        [_, Some(before)] if version_of(before.root).is_some_and(|version| version == acknowledged) => {
            let is_whole = |root| tree.each_page(root, Widths::default(), &mut |_, _| {}).is_ok();
            tables[0].filter(|last| is_whole(last.root)).or(Some(before))
        }
        [Some(last), _] if slots[1].is_some() => Some(last),
        [last, _] => last.filter(|last| version_of(last.root).is_some_and(|version| version >= acknowledged)),
    };
    match chosen {
        Some(table) => Ok((table.root, Some(table.entries))),
        None => search_root(Tree::of(tree.file)),
    }
}

/// The version of the commit that a tree stands for.
fn version_under(tree: Tree<'_>, root: Pointer) -> Option<u64> {
    let key = last_version();
    let mut version = None;
    let wanted = KeyRange { end: key.clone().successor(), start: key };
    let mut note = |item: Item<'_>| {
        if let Item::Record(key, stored) = item {
            version = frame::open(key, stored).ok().map(|(version, _)| version.0);
        }
        Ok(ControlFlow::Break(()))
    };
    tree.walk(root, tree::everything(), &wanted, &mut note).ok().and(version)
}

/// With no header to go by: of the pages that lead to the newest version, the one with the most below it.
/// If a list of tables names that page, it is a whole tree's root, and the number of its records is known.
fn search_root(tree: Tree<'_>) -> Result<(Option<Pointer>, Option<u64>)> {
    let mut best = None;
    let mut tables = Vec::new();
    each_node(tree, &mut |pointer, node| {
        if node.is_leaf && node.key(0) == Some(tree::TABLE_NAME.as_bytes()) {
            tables.extend(tree.records_table(Some(pointer))?);
        } else if let Some(version) = version_under(tree, pointer) {
            let rank = (version, height(tree, pointer));
            if best.is_none_or(|(other, _)| rank > other) {
                best = Some((rank, pointer));
            }
        }
        Ok(())
    })?;
    let root = best.map(|(_, pointer)| pointer);
    Ok((
        root,
        tables.into_iter().find(|table| root.is_some() && table.root == root).map(|table| table.entries),
    ))
}

fn height(tree: Tree<'_>, pointer: Pointer) -> Option<u32> {
    let (bytes, true) = tree.page(pointer, Widths::default()).ok()? else { return None };
    let node = Node::read(&bytes, Widths::default())?;
    if node.is_leaf { Some(0) } else { Some(1 + node.children().find_map(|child| height(tree, child))?) }
}

/// Visits everything in the file that looks like a page of a tree, in use or not.
fn each_node(tree: Tree<'_>, visit: &mut dyn FnMut(Pointer, Node<'_>) -> Result<()>) -> Result<()> {
    for offset in (PAGE as u64..tree.file.length()).step_by(PAGE) {
        for length in (0..=LONGEST_ORDER).map(|order| PAGE << order) {
            if !(offset - PAGE as u64).is_multiple_of(length as u64) {
                break;
            }
            let mut bytes = vec![0; length];
            tree.fill(offset, &mut bytes)?;
            let Some(node) = Node::read(&bytes, Widths::default()) else { break };
            let last = node.keys - 1;
            if if node.is_leaf { node.entry(last).is_some() } else { node.key(last).is_some() } {
                let sum = layout::checksum(&bytes, Widths::default());
                visit(Pointer { offset, length, sum }, node)?;
                break;
            }
        }
    }
    Ok(())
}

/// A leaf that the tree no longer leads to, with its records inside a gap.
struct Stray {
    pointer: Pointer,
    keys: KeyRange,
    newest: u64,
    records: u64,
}

/// The leaves below a lost branch are still in the file, among old copies of themselves.
fn fill_gaps(tree: Tree<'_>, entries: Option<u64>, choices: &SalvageChoices, copy: &mut Copy) -> Result<()> {
    let gaps = copy.extracted.gaps.clone();
    let is_lost = |key: &Key| gaps.iter().any(|gap| gap.contains(key));
    let mut strays = Vec::new();
    let mut lasting = BTreeMap::<Key, (u64, Vec<u8>)>::new();
    each_node(tree, &mut |pointer, node| {
        let entries = if node.is_leaf { tree::sound_entries(node) } else { Vec::new() };
        let mut lost = Vec::new();
        for (key, stored) in entries.iter().flatten() {
            let version = frame::open(key, stored)?.0.0;
            let key = Key::from_bytes(key);
            copy.newest = copy.newest.max(version);
            if !is_lost(&key) {
                continue;
            }
            if choices.lasting.contains(&key) && lasting.get(&key).is_none_or(|(other, _)| *other < version) {
                lasting.insert(key.clone(), (version, stored.to_vec()));
            }
            lost.push((key, version));
        }
        if let (Some((first, _)), Some((last, _))) = (lost.first(), lost.last()) {
            let keys = KeyRange { start: first.clone(), end: last.clone().successor() };
            let newest = lost.iter().map(|(_, version)| *version).max().unwrap_or(0);
            strays.push(Stray { pointer, keys, newest, records: lost.len() as u64 });
        }
        Ok(())
    })?;

    // Of two copies, the later has a newer record, or has lost one to a delete.
    strays.sort_by_key(|stray| (std::cmp::Reverse(stray.newest), stray.records));
    let mut chosen = BTreeMap::<Key, Stray>::new();
    for stray in strays {
        let before = chosen.range(..stray.keys.end.clone()).next_back();
        if before.is_none_or(|(_, other)| !other.keys.overlaps(&stray.keys)) {
            chosen.insert(stray.keys.start.clone(), stray);
        }
    }
    // They are the branch's own leaves if each gap has several, and the table's count comes out exactly.
    let found: u64 = chosen.values().map(|stray| stray.records).sum();
    let has_several = |gap: &KeyRange| chosen.range(&gap.start..&gap.end).nth(1).is_some();
    let are_current = entries == Some(copy.extracted.records + found) && gaps.iter().all(has_several);
    for stray in chosen.into_values() {
        let (bytes, _) = tree.page(stray.pointer, Widths::default())?;
        let entries = Node::read(&bytes, Widths::default()).map(tree::sound_entries).unwrap_or_default();
        for (key, stored) in entries.into_iter().flatten() {
            let whole = Key::from_bytes(key);
            let will_do = are_current || choices.outdated.iter().any(|range| range.contains(&whole));
            if will_do && is_lost(&whole) {
                copy.extracted.outdated += u64::from(!are_current);
                lasting.remove(&whole);
                copy.add(key, stored)?;
            }
        }
    }
    if are_current {
        copy.extracted.gaps.clear();
        return Ok(());
    }
    lasting.into_iter().try_for_each(|(key, (_, stored))| copy.add(key.as_bytes(), &stored))
}
