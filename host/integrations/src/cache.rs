//! A bounded cache of Keystone's answers, each for a limited time.

use std::sync::Arc;
use std::time::{Duration, Instant};

use quick_cache::sync::Cache;
use sha2::{Digest, Sha256};
use weirgate_engine::Result;
use weirgate_model::bounds;

/// Long enough to spare Keystone a client that retries, and too short for a person to notice.
const REFUSAL_TTL: Duration = Duration::from_secs(2);

pub(crate) struct TtlCache<T> {
    /// By a hash, so that entries have one size and hold no token.
    answers: Cache<[u8; 32], (Instant, Option<Arc<T>>)>,
    ttl: Duration,
}

impl<T> TtlCache<T> {
    pub fn new(ttl: Duration) -> Self {
        Self { answers: Cache::new(bounds::KEYSTONE_ANSWERS), ttl }
    }

    /// Of the requests that miss at once, one fetches and the others wait. A failure is not cached.
    pub async fn get_or_fetch(
        &self,
        name: &str,
        fetch: impl Future<Output = Result<Option<T>>>,
    ) -> Result<Option<Arc<T>>> {
        let key: [u8; 32] = Sha256::digest(name).into();
        let now = Instant::now();
        match self.answers.get(&key) {
            Some((until, answer)) if now < until => return Ok(answer),
            Some(_) => drop(self.answers.remove_if(&key, |(until, _)| now >= *until)),
            None => {}
        }
        let entry = async {
            let answer = fetch.await?.map(Arc::new);
            let ttl = if answer.is_some() { self.ttl } else { self.ttl.min(REFUSAL_TTL) };
            Ok((now + ttl, answer))
        };
        self.answers.get_or_insert_async(&key, entry).await.map(|(_, answer)| answer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn however_many_lookups_come_the_cache_stays_bounded() {
        let cache = TtlCache::new(Duration::from_secs(60));
        for number in 0..3 * bounds::KEYSTONE_ANSWERS {
            cache.get_or_fetch(&number.to_string(), async { Ok(Some(number)) }).await.unwrap();
        }
        assert!(cache.answers.len() <= bounds::KEYSTONE_ANSWERS);
    }
}
