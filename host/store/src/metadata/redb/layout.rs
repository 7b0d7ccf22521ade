//! redb's file format, version 3, as far as verifying and salvaging need it.
//!
//! Every page's checksum is stored in its parent, and the roots' in the header.

use xxhash_rust::xxh3::xxh3_128;

pub const PAGE: usize = 4096;
pub const HEADER_BYTES: usize = 320;
const REGION_BYTES: u64 = 1 << 32;
/// The magic number, which the flags follow.
const MAGIC: &[u8] = b"redb\x1a\x0a\xa9\x0d\x0a";
/// The page size, the pages of a region's header and those of a region, as redb sets them by default.
const GEOMETRY: [u8; 12] = [0, 16, 0, 0, 0, 0, 0, 0, 0, 0, 16, 0];

fn array<const N: usize>(bytes: &[u8], at: usize) -> Option<[u8; N]> {
    bytes.get(at..)?.first_chunk().copied()
}

/// Where a page is, and what its checksum must be.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Pointer {
    pub offset: u64,
    pub length: usize,
    pub sum: u128,
}

impl Pointer {
    fn read(bytes: &[u8], number_at: usize, sum_at: usize) -> Option<Self> {
        let number = u64::from_le_bytes(array(bytes, number_at)?);
        let order = number >> 59;
        let region = number >> 20 & 0xf_ffff;
        let index = number & 0xf_ffff >> order;
        let length = PAGE << order;
        let offset = PAGE as u64 + region * REGION_BYTES + index * length as u64;
        Some(Self { offset, length, sum: u128::from_le_bytes(array(bytes, sum_at)?) })
    }

    /// A tree's root, behind the flag that says whether there is one.
    fn of_root(bytes: &[u8], flag_at: usize, at: usize) -> Option<Self> {
        Self::read(bytes, at, at + 8).filter(|_| bytes[flag_at] != 0)
    }
}

#[derive(Clone, Copy)]
pub struct Header(pub [u8; HEADER_BYTES]);

/// One of the two commits that the header names.
#[derive(Clone, Copy)]
pub struct Slot {
    pub transaction: u64,
    /// The roots of the trees that list our tables, and redb's own.
    pub tables: Option<Pointer>,
    pub system_tables: Option<Pointer>,
}

impl Header {
    pub fn is_known(&self) -> bool {
        self.0.starts_with(MAGIC) && self.0[12..24] == GEOMETRY
    }

    /// redb then trusts the primary slot, and opens the file without verifying it.
    pub fn is_two_phase(&self) -> bool {
        self.0[MAGIC.len()] & 4 != 0
    }

    pub fn primary(&self) -> Option<Slot> {
        self.slots()[usize::from(self.0[MAGIC.len()] & 1)]
    }

    /// `None` stands for one that fails its checksum.
    pub fn slots(&self) -> [Option<Slot>; 2] {
        [64, 192].map(|start| {
            let (slot, sum) = self.0[start..start + 128].split_at(112);
            (xxh3_128(slot).to_le_bytes() == sum).then_some(Slot {
                transaction: u64::from_le_bytes(array(slot, 104)?),
                tables: Pointer::of_root(slot, 1, 8),
                system_tables: Pointer::of_root(slot, 2, 40),
            })
        })
    }
}

/// The fixed sizes of a table's keys and values. Ours has neither.
#[derive(Debug, Clone, Copy, Default)]
pub struct Widths {
    key: Option<usize>,
    value: Option<usize>,
}

/// A value in the tree of tables.
#[derive(Debug, Clone, Copy)]
pub struct Table {
    pub root: Option<Pointer>,
    pub entries: u64,
    pub widths: Widths,
}

impl Table {
    pub fn read(bytes: &[u8]) -> Option<Self> {
        let width = |at: usize| {
            let [is_fixed, width @ ..] = array::<5>(bytes, at)?;
            Some((is_fixed != 0).then_some(u32::from_le_bytes(width) as usize))
        };
        let widths = Widths { key: width(42)?, value: width(47)? };
        let entries = u64::from_le_bytes(array(bytes, 1)?);
        Some(Self { root: Pointer::of_root(bytes, 9, 10), entries, widths })
    }
}

/// A page of a tree. Its bytes may be damaged, so every part of it may be missing.
#[derive(Clone, Copy)]
pub struct Node<'a> {
    bytes: &'a [u8],
    widths: Widths,
    pub is_leaf: bool,
    /// A branch has one more child than keys. Each key is at or above all keys of the child before it.
    pub keys: usize,
}

impl<'a> Node<'a> {
    pub fn read(bytes: &'a [u8], widths: Widths) -> Option<Self> {
        let [kind @ (1 | 2), _, keys @ ..] = array::<4>(bytes, 0)? else { return None };
        let keys = usize::from(u16::from_le_bytes(keys));
        (keys > 0).then_some(Self { bytes, widths, is_leaf: kind == 1, keys })
    }

    pub fn key(&self, index: usize) -> Option<&'a [u8]> {
        self.bytes.get(self.keys_end(index)?..self.keys_end(index + 1)?)
    }

    pub fn value_span(&self, index: usize) -> Option<std::ops::Range<usize>> {
        Some(self.values_end(index)?..self.values_end(index + 1)?)
    }

    pub fn entry(&self, index: usize) -> Option<(&'a [u8], &'a [u8])> {
        Some((self.key(index)?, self.bytes.get(self.value_span(index)?)?))
    }

    pub fn child(&self, index: usize) -> Option<Pointer> {
        Pointer::read(self.bytes, 8 + 16 * (self.keys + 1) + 8 * index, 8 + 16 * index)
    }

    pub fn children(self) -> impl Iterator<Item = Pointer> {
        (0..if self.is_leaf { 0 } else { self.keys + 1 }).filter_map(move |index| self.child(index))
    }

    /// Where the list of the keys' ends starts, and the bytes of such a list.
    fn key_ends(&self) -> (usize, usize) {
        let start = if self.is_leaf { 4 } else { 8 + 24 * (self.keys + 1) };
        (start, if self.widths.key.is_none() { 4 * self.keys } else { 0 })
    }

    /// Where the first `count` keys end.
    fn keys_end(&self, count: usize) -> Option<usize> {
        let (list, list_bytes) = self.key_ends();
        let value_list_bytes = if self.is_leaf && self.widths.value.is_none() { 4 * self.keys } else { 0 };
        self.end(list, list + list_bytes + value_list_bytes, self.widths.key, count)
    }

    fn values_end(&self, count: usize) -> Option<usize> {
        let (list, list_bytes) = self.key_ends();
        self.end(list + list_bytes, self.keys_end(self.keys)?, self.widths.value, count)
    }

    fn end(&self, list: usize, start: usize, width: Option<usize>, count: usize) -> Option<usize> {
        match (width, count) {
            (Some(width), _) => Some(start + width * count),
            (None, 0) => Some(start),
            (None, _) => Some(u32::from_le_bytes(array(self.bytes, list + 4 * (count - 1))?) as usize),
        }
    }
}

/// The checksum of the used part of a page; of all of it, if it is no page of such a tree.
pub fn checksum(bytes: &[u8], widths: Widths) -> u128 {
    let used = Node::read(bytes, widths).and_then(|node| {
        bytes.get(..if node.is_leaf { node.values_end(node.keys) } else { node.keys_end(node.keys) }?)
    });
    xxh3_128(used.unwrap_or(bytes))
}
