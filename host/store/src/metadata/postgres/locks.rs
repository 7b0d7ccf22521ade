//! The advisory locks that a batch takes before it reads anything, all in one order, so no two deadlock.
//!
//! A lock stands for all keys with some prefix: a space, a family (a space and the next eight bytes,
//! such as one bucket's objects), or one key. Who locks a prefix shares the shorter ones. So a range
//! that must stay empty keeps out every insert, and batches that touch different keys run side by side.
//! Gateways of two releases must agree on all this.

use std::collections::BTreeMap;

use crc_fast::crc32_iscsi;

use crate::{Check, Commit, Key, KeyRange};

const SPACE: usize = 1;
const FAMILY: usize = 9;
const KEY: usize = usize::MAX;

/// Past this many in one space a batch takes coarser locks, since the server's table of them is small.
const MOST: usize = 192;

/// By id, whether each is exclusive.
pub type Locks = BTreeMap<i32, bool>;

/// Adds what `commits` need.
pub fn take<'a>(locks: &mut Locks, commits: impl Iterator<Item = &'a Commit>) {
    let mut by_space = BTreeMap::<_, Vec<(&[u8], bool)>>::new();
    let mut want =
        |prefix: &'a [u8], alone| by_space.entry(prefix.first()).or_default().push((prefix, alone));
    for commit in commits {
        commit.writes.keys().chain(commit.tallies.keys()).for_each(|key| want(key.as_bytes(), true));
        for check in &commit.checks {
            match check {
                Check::Version(key, _) => want(key.as_bytes(), false),
                Check::Empty(range) => match enclosing(range) {
                    Some(prefix) => want(prefix, true),
                    None => (0..=u8::MAX).for_each(|space| add(locks, &[space], true)),
                },
            }
        }
    }
    for wanted in by_space.into_values() {
        let mut levels = [KEY, FAMILY, SPACE].into_iter().map(|finest| down_to(finest, &wanted));
        for (id, alone) in levels.find(|some| some.len() <= MOST).unwrap_or_default() {
            *locks.entry(id).or_default() |= alone;
        }
    }
}

pub fn add(locks: &mut Locks, prefix: &[u8], alone: bool) {
    *locks.entry(crc32_iscsi(prefix) as i32).or_default() |= alone;
}

/// A coarse lock in place of fine ones is always exclusive: it has to keep out writers, who share it.
fn down_to(finest: usize, wanted: &[(&[u8], bool)]) -> Locks {
    let mut locks = Locks::new();
    for &(prefix, alone) in wanted {
        for length in [SPACE, FAMILY].into_iter().filter(|length| *length < prefix.len().min(finest)) {
            add(&mut locks, &prefix[..length], false);
        }
        add(&mut locks, &prefix[..prefix.len().min(finest)], alone || finest < prefix.len());
    }
    locks
}

/// The family or the space that holds the whole range.
fn enclosing(range: &KeyRange) -> Option<&[u8]> {
    let prefixes = [FAMILY, SPACE].into_iter().filter_map(|length| range.start.as_bytes().get(..length));
    prefixes.into_iter().find(|prefix| range.end <= Key::from_bytes(prefix).past_prefix())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Space;

    fn object(bucket: u64, number: u64) -> Key {
        Key::new(Space::Object).number(bucket).number(number)
    }

    fn writing(keys: impl IntoIterator<Item = Key>) -> Commit {
        Commit { writes: keys.into_iter().map(|key| (key, None)).collect(), ..Commit::default() }
    }

    fn checking(checks: impl IntoIterator<Item = Check>) -> Commit {
        Commit { checks: checks.into_iter().collect(), ..Commit::default() }
    }

    fn clash(one: &Commit, other: &Commit) -> bool {
        let [one, other] = [one, other].map(|commit| {
            let mut locks = Locks::new();
            take(&mut locks, [commit].into_iter());
            assert!(locks.len() <= 256);
            locks
        });
        one.iter().any(|(id, alone)| other.get(id).is_some_and(|also| *alone || *also))
    }

    #[test]
    fn only_what_overlaps_waits() {
        let put = writing([object(1, 1)]);
        let read = checking([Check::Version(object(1, 1), None)]);
        assert!(clash(&put, &put) && clash(&put, &read) && !clash(&read, &read));
        assert!(!clash(&put, &writing([object(1, 2)])));
        let empty = |prefix: Key| checking([Check::Empty(prefix.range())]);
        assert!(clash(&put, &empty(Key::new(Space::Object).number(1))));
        assert!(!clash(&put, &empty(Key::new(Space::Object).number(2))));
        assert!(clash(&put, &empty(Key::new(Space::Object))));
        let everything = KeyRange { start: Key::new(Space::Setting), end: Key::new(Space::Plugin) };
        assert!(clash(&put, &checking([Check::Empty(everything)])));
    }

    #[test]
    fn a_large_commit_takes_few_locks_that_still_cover_it() {
        let put = writing([object(1, 1)]);
        assert!(clash(&put, &writing((0..5000).map(|number| object(1, number)))));
        assert!(!clash(&put, &writing((0..5000).map(|number| object(2, number)))));
        assert!(clash(&put, &checking((0..5000).map(|bucket| Check::Version(object(bucket, 1), None)))));
    }
}
