//! The file under redb. It takes every write, so that a disk which does not leaves the database readable.
//!
//! After one failed call redb refuses all others, reads included. So a write that fails is kept here, with
//! all that follow it, and the writer asks after each commit whether the disk has caught up. Catching up
//! repeats everything since the last good sync, as the kernel forgets what a failed sync did not write.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;

use crate::files::{File, Reserve};

pub struct DatabaseFile {
    file: Arc<dyn File>,
    reserve: Arc<Reserve>,
    log: Mutex<Log>,
    /// The file may lack some of the log.
    behind: AtomicBool,
    unreadable: AtomicBool,
}

struct Log {
    /// All since the last sync that succeeded.
    steps: Vec<Step>,
    /// The file's length after them.
    length: u64,
}

/// The log as it was when writes began to be held.
#[derive(Clone, Copy)]
pub struct Held {
    steps: usize,
    length: u64,
}

pub enum Step {
    Write(u64, Vec<u8>),
    Resize(u64),
    Sync,
}

impl DatabaseFile {
    pub fn new(file: Arc<dyn File>, reserve: Arc<Reserve>) -> io::Result<Self> {
        let log = Mutex::new(Log { steps: Vec::new(), length: file.length()? });
        Ok(Self { file, reserve, log, behind: AtomicBool::new(false), unreadable: AtomicBool::new(false) })
    }

    /// Whether a read has failed, after which redb has to be opened again.
    pub fn is_unreadable(&self) -> bool {
        self.unreadable.load(Ordering::Acquire)
    }

    pub fn note_failed_read(&self) {
        self.unreadable.store(true, Ordering::Release);
    }

    pub fn forget_failed_read(&self) {
        self.unreadable.store(false, Ordering::Release);
    }

    pub fn length(&self) -> u64 {
        self.log.lock().length
    }

    /// Keeps all further writes from the disk, until [`DatabaseFile::catch_up`].
    pub fn hold(&self) -> Held {
        let log = self.log.lock();
        self.behind.store(true, Ordering::Release);
        Held { steps: log.steps.len(), length: log.length }
    }

    pub fn discard_since(&self, held: Held) {
        let mut log = self.log.lock();
        log.steps.truncate(held.steps);
        log.length = held.length;
    }

    /// Once this succeeds, all that redb takes for durable is.
    pub fn catch_up(&self) -> io::Result<()> {
        let steps = &mut self.log.lock().steps;
        while self.behind.load(Ordering::Acquire) {
            let sync = steps.iter().position(|step| matches!(step, Step::Sync));
            let end = sync.map_or(steps.len(), |sync| sync + 1);
            match steps[..end].iter().try_for_each(|step| self.run(step)) {
                Ok(()) if sync.is_some() => drop(steps.drain(..end)),
                Ok(()) => self.behind.store(false, Ordering::Release),
                Err(error) if crate::error::is_full(&error) && self.reserve.give_to_metadata() => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    pub fn take(&self, step: Step) {
        let mut log = self.log.lock();
        if !self.behind.load(Ordering::Acquire)
            && let Err(error) = self.run(&step)
        {
            tracing::warn!(%error, "a write to the metadata file failed, and will be tried again");
            self.behind.store(true, Ordering::Release);
        }
        match &step {
            Step::Write(offset, bytes) => log.length = log.length.max(offset + bytes.len() as u64),
            Step::Resize(length) => log.length = *length,
            Step::Sync if self.behind.load(Ordering::Acquire) => {}
            Step::Sync => return log.steps.clear(),
        }
        log.steps.push(step);
    }

    fn run(&self, step: &Step) -> io::Result<()> {
        match step {
            Step::Write(offset, bytes) => self.file.write_all_at(bytes, *offset),
            Step::Resize(length) => self.file.set_length(*length),
            Step::Sync => self.file.sync(),
        }
    }

    pub fn read(&self, offset: u64, out: &mut [u8]) -> io::Result<()> {
        if !self.behind.load(Ordering::Acquire) {
            return self.file.read_exact_at(out, offset);
        }
        let log = self.log.lock();
        let end = offset + out.len() as u64;
        if end > log.length {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let within = |position: u64| (position.clamp(offset, end) - offset) as usize;
        let (stored, beyond) = out.split_at_mut(within(self.file.length()?));
        self.file.read_exact_at(stored, offset)?;
        beyond.fill(0);
        for step in &log.steps {
            match step {
                Step::Write(start, bytes) => {
                    let part = &mut out[within(*start)..within(start + bytes.len() as u64)];
                    if !part.is_empty() {
                        part.copy_from_slice(&bytes[offset.saturating_sub(*start) as usize..][..part.len()]);
                    }
                }
                Step::Resize(length) => out[within(*length)..].fill(0),
                Step::Sync => {}
            }
        }
        Ok(())
    }
}
