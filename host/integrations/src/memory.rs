//! A bounded memory of Keystone's answers, each for a limited time.

use std::sync::Arc;
use std::time::{Duration, Instant};

use quick_cache::sync::Cache;
use sha2::{Digest, Sha256};
use weirgate_engine::Result;
use weirgate_model::bounds;

/// Long enough to spare Keystone a client that retries, and too short for a person to notice.
const REFUSAL_LIFE: Duration = Duration::from_secs(2);

pub(crate) struct Memory<T> {
    /// By a hash, so that entries have one size and hold no token.
    answers: Cache<[u8; 32], (Instant, Option<Arc<T>>)>,
    life: Duration,
}

impl<T> Memory<T> {
    pub fn new(life: Duration) -> Self {
        Self { answers: Cache::new(bounds::KEYSTONE_ANSWERS), life }
    }

    /// Of the requests that miss at once, one asks and the others wait. A failure is not remembered.
    pub async fn recall(
        &self,
        question: &str,
        ask: impl Future<Output = Result<Option<T>>>,
    ) -> Result<Option<Arc<T>>> {
        let (key, now): ([u8; 32], _) = (Sha256::digest(question).into(), Instant::now());
        match self.answers.get(&key) {
            Some((until, answer)) if now < until => return Ok(answer),
            Some(_) => drop(self.answers.remove_if(&key, |(until, _)| now >= *until)),
            None => {}
        }
        let entry = async {
            let answer = ask.await?.map(Arc::new);
            let life = if answer.is_some() { self.life } else { self.life.min(REFUSAL_LIFE) };
            Ok((now + life, answer))
        };
        self.answers.get_or_insert_async(&key, entry).await.map(|(_, answer)| answer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn however_many_questions_come_the_memory_stays_bounded() {
        let memory = Memory::new(Duration::from_secs(60));
        for number in 0..3 * bounds::KEYSTONE_ANSWERS {
            memory.recall(&number.to_string(), async { Ok(Some(number)) }).await.unwrap();
        }
        assert!(memory.answers.len() <= bounds::KEYSTONE_ANSWERS);
    }
}
