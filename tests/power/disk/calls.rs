//! The stores' file interface, on the simulated disk.

use std::any::Any;
use std::io::{self, ErrorKind, IoSliceMut};
use std::path::Path;
use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};
use weirgate_store::{Capacity, File, FileSystem};

use super::content::{Content, PAGE};
use super::folder::{Entry, Folder};
use super::{Call, Node, State, luck, name};

#[derive(Clone)]
pub(super) struct Mount {
    pub state: Arc<Mutex<State>>,
    pub life: u64,
}

struct Handle {
    mount: Mount,
    number: usize,
    _open: Arc<()>,
}

impl Mount {
    fn call(&self, call: Call) -> io::Result<MutexGuard<'_, State>> {
        let mut state = self.state.lock();
        state.check_alive(self.life, call)?;
        state.check_sound(call)?;
        Ok(state)
    }

    fn handle(&self, state: &State, number: usize) -> Arc<dyn File> {
        Arc::new(Handle { mount: self.clone(), number, _open: state.files[number].handles.clone() })
    }
}

impl State {
    fn folder(&mut self, path: &Path) -> io::Result<&mut Folder> {
        self.folders.get_mut(path).ok_or(ErrorKind::NotFound.into())
    }

    fn entry(&self, path: &Path) -> Option<Entry> {
        let Some(parent) = path.parent() else { return Some(Entry::Folder) };
        self.folders.get(parent)?.entries.get(&name(path)).copied()
    }

    fn file(&self, path: &Path) -> io::Result<usize> {
        match self.entry(path).ok_or(ErrorKind::NotFound)? {
            Entry::File(number) => Ok(number),
            Entry::Folder => Err(ErrorKind::IsADirectory.into()),
        }
    }

    fn enter(&mut self, path: &Path, entry: Option<Entry>) -> io::Result<()> {
        self.folder(path.parent().unwrap())?.change(vec![(name(path), entry)]);
        Ok(())
    }
}

impl FileSystem for Mount {
    fn open(&self, path: &Path) -> io::Result<Arc<dyn File>> {
        let state = self.call(Call::Read)?;
        Ok(self.handle(&state, state.file(path)?))
    }

    fn edit(&self, path: &Path) -> io::Result<Arc<dyn File>> {
        self.open(path)
    }

    fn create(&self, path: &Path) -> io::Result<Arc<dyn File>> {
        let mut state = self.call(Call::Change)?;
        if state.entry(path).is_some() {
            return Err(ErrorKind::AlreadyExists.into());
        }
        let number = state.files.len();
        state.enter(path, Some(Entry::File(number)))?;
        state.files.push(Node {
            content: Content::default(),
            path: path.into(),
            named: true,
            handles: Arc::new(()),
        });
        Ok(self.handle(&state, number))
    }

    fn create_folder(&self, path: &Path) -> io::Result<()> {
        let mut state = self.call(Call::Change)?;
        if state.entry(path).is_none() {
            state.enter(path, Some(Entry::Folder))?;
            state.folders.insert(path.into(), Folder::default());
        }
        Ok(())
    }

    fn sync_folder(&self, path: &Path) -> io::Result<()> {
        let mut state = self.call(Call::Sync)?;
        if !(state.ignored_syncs)(path.to_str().unwrap()) {
            state.folder(path)?.sync();
        }
        Ok(())
    }

    fn exists(&self, path: &Path) -> io::Result<bool> {
        Ok(self.call(Call::Read)?.entry(path).is_some())
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<String>> {
        Ok(self.call(Call::Read)?.folder(folder)?.entries.keys().cloned().collect())
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        let mut state = self.call(Call::Change)?;
        let number = state.file(path)?;
        state.files[number].named = false;
        state.enter(path, None)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        let mut state = self.call(Call::Change)?;
        let number = state.file(from)?;
        if let Ok(replaced) = state.file(to) {
            state.files[replaced].named = false;
        }
        let change = vec![(name(from), None), (name(to), Some(Entry::File(number)))];
        state.folder(to.parent().unwrap())?.change(change);
        Ok(())
    }

    /// There is only ever one process.
    fn lock(&self, _folder: &Path) -> io::Result<Box<dyn Any + Send + Sync>> {
        self.call(Call::Read).map(|_| Box::new(()) as _)
    }

    fn capacity(&self, _path: &Path) -> io::Result<Capacity> {
        let state = self.call(Call::Read)?;
        Ok(Capacity { total: state.capacity, free: state.free() })
    }
}

impl File for Handle {
    fn length(&self) -> io::Result<u64> {
        Ok(self.mount.call(Call::Read)?.files[self.number].content.length())
    }

    fn read_at(&self, buffers: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<usize> {
        let state = self.mount.call(Call::Read)?;
        let mut done = 0;
        for buffer in buffers {
            let mut rest = &mut buffer[..];
            while !rest.is_empty() {
                let count = state.files[self.number].content.read(offset + done as u64, rest);
                if count == 0 {
                    return Ok(done);
                }
                (rest, done) = (&mut rest[count..], done + count);
            }
        }
        Ok(done)
    }

    /// Every other file is in the cache.
    fn read_cached_at(&self, buffers: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<usize> {
        if self.number.is_multiple_of(2) {
            self.read_at(buffers, offset)
        } else {
            Err(ErrorKind::WouldBlock.into())
        }
    }

    /// Writes as much as there is room for.
    fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<usize> {
        let mut state = self.mount.call(Call::Write)?;
        let mut free = state.free();
        let mut done = 0;
        let content = &mut state.files[self.number].content;
        while done < bytes.len() {
            if !content.has_room_at(offset + done as u64) {
                match free.checked_sub(PAGE) {
                    Some(left) => free = left,
                    None if done > 0 => break,
                    None => return Err(ErrorKind::StorageFull.into()),
                }
            }
            done += content.write(offset + done as u64, &bytes[done..]);
        }
        Ok(done)
    }

    fn set_length(&self, length: u64) -> io::Result<()> {
        self.mount.call(Call::Change)?.files[self.number].content.resize(length);
        Ok(())
    }

    fn allocate(&self, length: u64) -> io::Result<()> {
        let mut state = self.mount.call(Call::Change)?;
        if length > state.free() + state.files[self.number].content.room_taken() {
            return Err(ErrorKind::StorageFull.into());
        }
        state.files[self.number].content.allocate(length);
        Ok(())
    }

    /// One that fails has written some of it, and forgets the rest, as Linux does.
    fn sync(&self) -> io::Result<()> {
        let mut state = self.mount.state.lock();
        state.check_alive(self.mount.life, Call::Sync)?;
        let outcome = state.check_sound(Call::Sync);
        let State { files, rng, ignored_syncs, .. } = &mut *state;
        let file = &mut files[self.number];
        match outcome {
            Ok(()) if ignored_syncs(file.path.to_str().unwrap()) => {}
            Ok(()) => file.content.sync(),
            Err(_) => file.content.lose_unsynced(luck(rng), rng),
        }
        outcome
    }
}
