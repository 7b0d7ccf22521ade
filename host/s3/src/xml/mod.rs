//! Reading and writing S3's XML.

mod read;
mod write;

pub use read::Element;
pub use write::Xml;
