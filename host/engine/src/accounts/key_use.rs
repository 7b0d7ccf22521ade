//! When each key was last used. A request notes that in memory, and a job stores it.

use std::collections::HashMap;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use weirgate_model::{AccessKeyId, Key, Record, Since, Timestamp, bounds};

use super::Accounts;
use crate::{Result, Txn, keys};

const SERVICES: [&str; 5] = ["s3", "iam", "sts", "sns", "swift"];

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct KeyUse {
    #[serde(serialize_with = "Since::<2>::always")]
    pub time: Timestamp,
    pub service: String,
}

impl Record for KeyUse {}

#[derive(Clone, Copy)]
struct Noted {
    time: Timestamp,
    service: &'static str,
    /// The use that the store has, and when that was stored.
    stored: Option<(Timestamp, Timestamp)>,
}

/// The keys that have been used lately.
#[derive(Default)]
pub(crate) struct RecentKeys(Mutex<HashMap<AccessKeyId, Noted>>);

impl Accounts<'_> {
    /// For a key that the gateway keeps, once it has been proven. An unknown service counts as S3.
    pub fn note_use(self, access_key: &AccessKeyId, service: &str) {
        let time = self.engine.now();
        let service = SERVICES.into_iter().find(|known| *known == service).unwrap_or(SERVICES[0]);
        let mut recent = self.engine.recent_keys.0.lock();
        match recent.get_mut(access_key) {
            Some(noted) => *noted = Noted { time, service, ..*noted },
            None => drop(recent.insert(access_key.clone(), Noted { time, service, stored: None })),
        }
    }

    /// Stores a key's use at once if it has been idle, and then at intervals. `at_once` stores all.
    pub async fn store_key_uses(self, at_once: bool) -> Result<()> {
        let now = self.engine.now();
        let mut due = Vec::new();
        self.engine.recent_keys.0.lock().retain(|id, noted| {
            let is_news = noted.stored.is_none_or(|(time, _)| time != noted.time);
            let has_waited = noted
                .stored
                .is_none_or(|(_, at)| now.seconds().abs_diff(at.seconds()) >= bounds::KEY_USE_SECONDS);
            due.extend((is_news && (has_waited || at_once)).then(|| (id.clone(), *noted)));
            is_news || !has_waited
        });
        if due.is_empty() || self.engine.format().in_use().await? < 2 {
            return Ok(());
        }
        for batch in due.chunks(bounds::PAGE) {
            let mut txn = self.engine.begin();
            for (id, noted) in batch {
                // A Swift key, which is named `user:subuser`, has no index entry.
                if id.contains(':') || txn.peek::<()>(&keys::access_key(id)).await?.is_some() {
                    txn.put(keys::key_use(id), &KeyUse { time: noted.time, service: noted.service.into() });
                }
            }
            txn.commit().await?;
            let mut recent = self.engine.recent_keys.0.lock();
            for (id, stored) in batch {
                recent.entry(id.clone()).and_modify(|noted| noted.stored = Some((stored.time, now)));
            }
        }
        Ok(())
    }
}

impl Txn {
    /// `None` for a key that has never been used.
    pub async fn last_use(&self, key: &Key) -> Result<Option<KeyUse>> {
        let noted = self.engine.recent_keys.0.lock().get(&key.id).copied();
        let noted = noted.map(|noted| KeyUse { time: noted.time, service: noted.service.into() });
        let stored = self.peek::<KeyUse>(&keys::key_use(&key.id)).await?;
        // An earlier key may have had the same id.
        Ok(noted
            .into_iter()
            .chain(stored)
            .filter(|used| used.time >= key.created)
            .max_by_key(|used| used.time))
    }

    pub(super) fn forget_use_of_revoked(&mut self, before: &[Key], after: &[Key]) {
        for key in before.iter().filter(|key| after.iter().all(|kept| kept.id != key.id)) {
            self.delete(keys::key_use(&key.id));
        }
    }
}
