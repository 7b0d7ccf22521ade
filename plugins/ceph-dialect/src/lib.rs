//! What the plugins of Ceph's admin API share: its parameters, its errors, and its documents, each
//! of which has a JSON and an XML form.

pub mod bucket;
mod call;
pub mod caps;
mod document;
mod error;
pub mod keys;
pub mod quota;
pub mod time;
pub mod user;

pub use call::Call;
pub use document::Doc;
pub use error::{as_missing_key, router};
