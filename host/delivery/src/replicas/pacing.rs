//! A dynamic manifest is sent whole after each change of its segments. While they keep coming, the pauses
//! between its copies double, so that the copies add up to a small multiple of the last.

use std::collections::HashMap;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

pub const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(300);
/// How long a manifest is remembered after its pause has ended.
const CALM: Duration = Duration::from_secs(60);

/// By key and version: the last pause, and its end.
#[derive(Default)]
pub struct Pacing(Mutex<HashMap<(String, u64), (Duration, Instant)>>);

impl Pacing {
    pub fn is_paused(&self, key: &str, version: u64) -> bool {
        self.0.lock().get(&(key.into(), version)).is_some_and(|(_, end)| *end > Instant::now())
    }

    pub fn note_copy(&self, key: &str, version: u64) {
        let mut paced = self.0.lock();
        let now = Instant::now();
        if paced.len() == paced.capacity() {
            paced.retain(|_, (_, end)| *end + CALM > now);
        }
        let (pause, end) = paced.entry((key.into(), version)).or_insert((FIRST_PAUSE / 2, now));
        *pause = (*pause * 2).min(LONGEST_PAUSE);
        *end = now + *pause;
    }
}
