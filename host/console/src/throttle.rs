//! Lets each of many callers do something a few times at once, and then at a steady rate.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use weirgate_model::bounds;

pub struct Throttle<K> {
    burst: u32,
    every: Duration,
    /// When each caller has their whole burst again.
    rested: Mutex<HashMap<K, Instant>>,
}

impl<K: Clone + Eq + Hash> Throttle<K> {
    pub fn new(burst: u32, every: Duration) -> Self {
        Self { burst, every, rested: Mutex::default() }
    }

    /// Takes a turn, or says how long it is until the next.
    pub fn take(&self, caller: &K) -> Result<(), Duration> {
        self.take_at(caller, Instant::now())
    }

    pub fn give_back(&self, caller: &K) {
        if let Some(rested) = self.rested.lock().unwrap_or_else(PoisonError::into_inner).get_mut(caller) {
            *rested -= self.every;
        }
    }

    fn take_at(&self, caller: &K, now: Instant) -> Result<(), Duration> {
        let mut all = self.rested.lock().unwrap_or_else(PoisonError::into_inner);
        let rested = all.get(caller).map_or(now, |rested| now.max(*rested)) + self.every;
        let wait = (rested - now).saturating_sub(self.every * self.burst);
        if !wait.is_zero() {
            return Err(wait);
        }
        if all.len() >= bounds::CONSOLE_PACED && !all.contains_key(caller) {
            // Those who owe the least are forgotten, so that many callers can neither fill the table nor free the worst.
            let least = all.values().min().map_or(now, |least| now.max(*least));
            all.retain(|_, rested| *rested > least);
        }
        all.insert(caller.clone(), rested);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    #[test]
    fn after_the_burst_a_turn_has_to_be_waited_for() {
        let throttle = Throttle::new(2, 10 * SECOND);
        let start = Instant::now();
        let at = |seconds: u32| throttle.take_at(&"one", start + seconds * SECOND);
        assert_eq!(
            [at(0), at(0), at(3), at(10), at(10)],
            [Ok(()), Ok(()), Err(7 * SECOND), Ok(()), Err(10 * SECOND)]
        );
        assert_eq!(throttle.take_at(&"another", start), Ok(()));
        assert_eq!([at(500), at(500), at(500)], [Ok(()), Ok(()), Err(10 * SECOND)]);
    }

    #[test]
    fn many_callers_are_let_in_and_free_nobody_who_owes_more() {
        let throttle = Throttle::new(2, SECOND);
        let now = Instant::now();
        for caller in [0].into_iter().chain(0..3 * bounds::CONSOLE_PACED) {
            assert_eq!(throttle.take_at(&caller, now), Ok(()));
        }
        assert!(throttle.rested.lock().unwrap().len() <= bounds::CONSOLE_PACED);
        assert_eq!(throttle.take_at(&0, now), Err(SECOND));
    }
}
