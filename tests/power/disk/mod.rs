//! A disk in memory that promises no more than POSIX does, and fails when it is told to.

mod calls;
mod content;
mod folder;

use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;
use rand::SeedableRng;
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use weirgate_store::FileSystem;

use content::Content;
use folder::{Entry, Folder};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Call {
    Read,
    Write,
    /// Changes a folder, or a file's length.
    Change,
    Sync,
}

/// Chooses among paths.
pub type Paths = fn(&str) -> bool;

#[derive(Clone)]
pub struct SimulatedDisk(Arc<Mutex<State>>);

struct State {
    rng: SmallRng,
    folders: BTreeMap<PathBuf, Folder>,
    files: Vec<Node>,
    capacity: u64,
    /// Taken by other programs.
    crowded: u64,
    /// Counts processes. The calls of any but the present one fail.
    life: u64,
    /// How many more changes and syncs the process lives to make. Ending it at a write would show nothing
    /// new, as any write before its sync may be lost.
    time_left: Option<u64>,
    calls: u64,
    failing: Range<u64>,
    failing_kinds: Vec<Call>,
    failures: u64,
    ignored_syncs: Paths,
}

struct Node {
    content: Content,
    /// The first that it had.
    path: PathBuf,
    named: bool,
    /// Shared with those who have it open.
    handles: Arc<()>,
}

impl SimulatedDisk {
    pub fn new(seed: u64, capacity: u64) -> Self {
        Self(Arc::new(Mutex::new(State {
            rng: SmallRng::seed_from_u64(!seed),
            folders: BTreeMap::from([("/".into(), Folder::default())]),
            files: Vec::new(),
            capacity,
            crowded: 0,
            life: 0,
            time_left: None,
            calls: 0,
            failing: 0..0,
            failing_kinds: Vec::new(),
            failures: 0,
            ignored_syncs: |_| false,
        })))
    }

    /// The disk as the present process has it.
    pub fn mount(&self) -> Arc<dyn FileSystem> {
        Arc::new(calls::Mount { state: self.0.clone(), life: self.0.lock().life })
    }

    /// Syncs of these files and folders succeed and do nothing, as if the product had left them out.
    pub fn ignore_syncs(&self, of: Paths) {
        self.0.lock().ignored_syncs = of;
    }

    /// The process makes this many more changes and syncs, and then no call at all.
    pub fn stop_after(&self, changes: u64) {
        self.0.lock().time_left = Some(changes + 1);
    }

    pub fn has_stopped(&self) -> bool {
        self.0.lock().time_left == Some(0)
    }

    /// Of the calls of these kinds, counted from now, those in `turns` fail.
    pub fn fail(&self, kinds: &[Call], turns: Range<u64>) {
        let state = &mut *self.0.lock();
        (state.calls, state.failing, state.failing_kinds) = (0, turns, kinds.to_vec());
    }

    pub fn repair(&self) {
        self.fail(&[], 0..0);
    }

    /// How many calls have been made to fail.
    pub fn failures(&self) -> u64 {
        self.0.lock().failures
    }

    /// Another program takes all the room but `spare` bytes.
    pub fn crowd(&self, spare: u64) {
        let state = &mut *self.0.lock();
        state.crowded += state.free().saturating_sub(spare);
    }

    pub fn uncrowd(&self) {
        self.0.lock().crowded = 0;
    }

    /// Ends the process as `kill -9` does: what it wrote stays in the kernel, still unsynced.
    pub fn kill(&self) {
        let state = &mut *self.0.lock();
        (state.life, state.time_left, state.failing) = (state.life + 1, None, 0..0);
    }

    pub fn cut_power(&self) {
        self.kill();
        let State { rng, folders, files, .. } = &mut *self.0.lock();
        files.iter_mut().for_each(|file| file.named = false);
        // A folder sorts before those in it.
        for (path, mut folder) in std::mem::take(folders) {
            if path.parent().is_none_or(|parent| {
                folders.get(parent).is_some_and(|it| it.entries.contains_key(&name(&path)))
            }) {
                folder.lose_unsynced(luck(rng), rng);
                for entry in folder.entries.values() {
                    if let Entry::File(number) = entry {
                        files[*number].named = true;
                        files[*number].content.lose_unsynced(luck(rng), rng);
                    }
                }
                folders.insert(path, folder);
            }
        }
    }

    /// The path of every file.
    pub fn files(&self) -> Vec<PathBuf> {
        let mut paths = Vec::new();
        for (path, folder) in &self.0.lock().folders {
            let files = folder.entries.iter().filter(|(_, entry)| **entry != Entry::Folder);
            paths.extend(files.map(|(name, _)| path.join(name)));
        }
        paths
    }
}

impl State {
    fn free(&self) -> u64 {
        let present = self.files.iter().filter(|file| file.named || Arc::strong_count(&file.handles) > 1);
        let used: u64 = present.map(|file| file.content.room_taken()).sum();
        self.capacity.saturating_sub(used + self.crowded)
    }

    /// Whether the process of `life` still runs when it makes this call.
    fn check_alive(&mut self, life: u64, call: Call) -> io::Result<()> {
        if life == self.life && matches!(call, Call::Change | Call::Sync) {
            self.time_left = self.time_left.map(|left| left.saturating_sub(1));
        }
        if life != self.life || self.time_left == Some(0) {
            return Err(io::Error::other("the process has ended"));
        }
        Ok(())
    }

    fn check_sound(&mut self, call: Call) -> io::Result<()> {
        if self.failing_kinds.contains(&call) {
            self.calls += 1;
            if self.failing.contains(&(self.calls - 1)) {
                self.failures += 1;
                return Err(io::Error::other("a simulated I/O error"));
            }
        }
        Ok(())
    }
}

/// The chance for each unsynced change of one file or folder to survive.
fn luck(rng: &mut SmallRng) -> f64 {
    *[0.0, 0.5, 0.9, 1.0].choose(rng).unwrap()
}

pub fn name(path: &Path) -> String {
    path.file_name().unwrap().to_str().unwrap().to_owned()
}
