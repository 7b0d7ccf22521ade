//! Objects and their data.
//!
//! ```
//! use weirgate_sdk::{Result, Router, objects, testing::Gateway};
//!
//! fn archive(key: &str) -> Result<()> {
//!     let source = objects::open("files", key, None, 0)?;
//!     let target = objects::create("files", &format!("archive/{key}"), &source.info().headers, &[])?;
//!     source.pieces().try_for_each(|piece| target.write(&piece?))?;
//!     target.finish().map(drop)
//! }
//!
//! # fn main() -> Result<()> {
//! let gateway = Gateway::new(Router::new(), r#"{"capabilities": ["objects:read", "objects:write"]}"#);
//! gateway.add_bucket("files", "app");
//! gateway.put_object("files", "letter", "Dear all");
//! gateway.trigger(|| archive("letter"))?;
//! assert_eq!(objects::open("files", "archive/letter", None, 5)?.read_all()?, b"all");
//! assert_eq!(objects::page("files", "", Some("/"), None, 10)?.prefixes, ["archive/"]);
//! assert_eq!(gateway.trigger(|| objects::delete("files", "letter", None)).unwrap_err().name, "denied");
//! # Ok(()) }
//! ```

use crate::Result;
pub use crate::bindings::weirgate::plugin::objects::{Entry, Info, ObjectPage};
use crate::host::objects::list_objects;
pub use crate::host::objects::{Reader, Writer, create, delete, head, list_objects as page, open, set_tags};
use crate::paging::{PAGE, walk};

const PIECE: u32 = 256 * 1024;

/// Every current object under `prefix`, in order of key. Needs `objects:read`.
pub fn all(bucket: &str, prefix: &str) -> impl Iterator<Item = Result<Entry>> {
    walk(move |after| list_objects(bucket, prefix, None, after, PAGE).map(|page| (page.objects, page.next)))
}

impl Reader {
    /// The rest of the data, a piece at a time. Stop at the first error.
    pub fn pieces(&self) -> impl Iterator<Item = Result<Vec<u8>>> {
        std::iter::from_fn(|| self.read(PIECE).map(|piece| (!piece.is_empty()).then_some(piece)).transpose())
    }

    /// The rest of the data. It has to fit in the plugin's memory.
    pub fn read_all(&self) -> Result<Vec<u8>> {
        let mut all = Vec::new();
        for piece in self.pieces() {
            all.extend(piece?);
        }
        Ok(all)
    }
}
