//! Reading and writing XML.

mod read;
mod write;

pub use read::{Element, decode_text};
pub use write::Xml;
