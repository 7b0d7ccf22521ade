//! Reading and writing S3's XML.

mod read;
mod write;

pub use read::{Element, decode_text};
pub use write::Xml;
