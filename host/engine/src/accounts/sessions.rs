//! The tokens of sessions.

use weirgate_model::iam::Session;
use weirgate_model::{Record, Sealed};

use super::Accounts;

/// Starts a sealed session. No secret holds a zero byte, so none can pass for one.
const SESSION_MARK: &[u8] = b"\0session";

impl Accounts<'_> {
    pub fn seal_session(self, session: &Session) -> Sealed {
        self.engine.sealer.seal(&[SESSION_MARK, &session.encode()].concat())
    }

    /// `None` if it was altered, or is another installation's.
    pub fn open_session(self, token: &Sealed) -> Option<Session> {
        Session::decode(self.engine.sealer.open_with_newest(token)?.strip_prefix(SESSION_MARK)?).ok()
    }
}
