//! What the wire tests share. The client signs by its own code, not the gateway's.

mod backends;
mod client;
mod connection;
mod console;
mod customer;
mod response;
mod server;
pub mod signing;
mod uploads;

use std::cell::Cell;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use rand::{Rng, SeedableRng};

pub use client::{Client, Request};
pub use connection::Connection;
pub use customer::Customer;
pub use response::Response;
pub use server::Server;

pub const KIB: usize = 1 << 10;
pub const MIB: usize = 1 << 20;

/// Polls until `probe` gives something, and fails the test after a minute.
#[track_caller]
pub fn wait_for<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + Duration::from_secs(60);
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    wait_for(what, || holds().then_some(()));
}

pub fn files_under(path: &Path) -> Vec<PathBuf> {
    match std::fs::read_dir(path) {
        Ok(entries) => entries.flatten().flat_map(|entry| files_under(&entry.path())).collect(),
        Err(_) => path.is_file().then(|| path.into()).into_iter().collect(),
    }
}

/// The same bytes for the same seed.
pub fn data(seed: u64, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    rand::rngs::SmallRng::seed_from_u64(seed).fill_bytes(&mut bytes);
    bytes
}

/// Runs `work` on `count` threads at once, giving each its number.
pub fn in_parallel<T: Send>(count: usize, work: impl Fn(usize) -> T + Sync) -> Vec<T> {
    std::thread::scope(|scope| {
        let work = &work;
        let threads: Vec<_> = (0..count).map(|number| scope.spawn(move || work(number))).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}

static MACHINE: Mutex<()> = Mutex::new(());

thread_local! {
    static HOLDS_MACHINE: Cell<bool> = const { Cell::new(false) };
}

/// For a test that measures a rate. While it holds the guard, no other test can make a server.
pub fn alone() -> MutexGuard<'static, ()> {
    HOLDS_MACHINE.set(true);
    MACHINE.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Waits until no other test is running [`alone`].
fn wait_for_machine() {
    if !HOLDS_MACHINE.get() {
        drop(MACHINE.lock().unwrap_or_else(PoisonError::into_inner));
    }
}
