//! Who is signed in. Sessions are in memory, so a restart ends them.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use weirgate_auth::sha256_hex;
use weirgate_engine::random;
use weirgate_model::{AccessKeyId, Timestamp, UserId, bounds};

const TOKEN_LETTERS: usize = 43;

#[derive(Clone)]
pub struct Session {
    pub user: UserId,
    pub access_key: AccessKeyId,
    /// A key whose secret is replaced is issued anew, which ends its sessions.
    pub key_issued: Timestamp,
    pub began: Timestamp,
}

/// By the token's hash, so that the time of a lookup tells nothing about a token.
#[derive(Default)]
pub struct Sessions(Mutex<HashMap<String, Session>>);

impl Session {
    fn lasts_at(&self, now: Timestamp) -> bool {
        now < self.began.plus_seconds(bounds::CONSOLE_SESSION_SECONDS)
    }
}

impl Sessions {
    /// Gives the token.
    pub fn begin(&self, new: Session) -> String {
        let token = random::text(random::LETTERS_AND_DIGITS, TOKEN_LETTERS);
        let mut all = self.lock();
        all.retain(|_, session| session.lasts_at(new.began));
        evict_oldest(&mut all, bounds::CONSOLE_SESSIONS_OF_USER, |session| session.user == new.user);
        evict_oldest(&mut all, bounds::CONSOLE_SESSIONS, |_| true);
        all.insert(sha256_hex(token.as_bytes()), new);
        token
    }

    pub fn find(&self, token: &str, now: Timestamp) -> Option<Session> {
        self.lock().get(&sha256_hex(token.as_bytes())).filter(|session| session.lasts_at(now)).cloned()
    }

    pub fn end(&self, token: &str) {
        self.lock().remove(&sha256_hex(token.as_bytes()));
    }

    fn lock(&self) -> MutexGuard<'_, HashMap<String, Session>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn evict_oldest(all: &mut HashMap<String, Session>, most: usize, counts: impl Fn(&Session) -> bool) {
    let counted = all.iter().filter(|(_, session)| counts(session));
    if counted.clone().count() >= most
        && let Some(oldest) = counted.min_by_key(|(_, session)| session.began).map(|(hash, _)| hash.clone())
    {
        all.remove(&oldest);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn session(user: &str, seconds: u64) -> Session {
        Session {
            user: UserId::new(user).unwrap(),
            access_key: AccessKeyId::new("KEY").unwrap(),
            key_issued: Timestamp::default(),
            began: Timestamp::from_seconds(seconds),
        }
    }

    #[test]
    fn a_session_ends_after_its_time() {
        let sessions = Sessions::default();
        let token = sessions.begin(session("one", 0));
        let lasts = |seconds| sessions.find(&token, Timestamp::from_seconds(seconds)).is_some();
        assert!(lasts(bounds::CONSOLE_SESSION_SECONDS - 1) && !lasts(bounds::CONSOLE_SESSION_SECONDS));
    }

    #[test]
    fn a_user_who_keeps_signing_in_ends_only_their_own_sessions() {
        let sessions = Sessions::default();
        let other = sessions.begin(session("other", 0));
        let own = Vec::from_iter((1..100).map(|second| sessions.begin(session("one", second))));
        let lasts = |token: &String| sessions.find(token, Timestamp::from_seconds(100)).is_some();
        let (ended, kept) = own.split_at(own.len() - bounds::CONSOLE_SESSIONS_OF_USER);
        assert!(lasts(&other) && kept.iter().all(lasts) && !ended.iter().any(lasts));
    }
}
