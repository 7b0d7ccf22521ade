//! The security token service: it trades a key, or a provider's token, for temporary credentials.
//!
//! It is native, because code that issues credentials could impersonate any user. It stores nothing,
//! and `weirgate-auth` verifies what it has issued.

mod assume;
mod own_session;
mod parameters;
mod protocol;
mod reply;
mod web_identity;

pub use protocol::{Request, Sts, StsAction};
