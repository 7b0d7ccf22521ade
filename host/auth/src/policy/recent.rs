//! The policies that this thread has used last, found by the address of their text.
//!
//! The shared cache hashes and compares the whole text, which costs more than evaluating a usual policy.

use std::cell::RefCell;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::rc::Rc;
use std::sync::Arc;

use weirgate_model::Invalid;

use super::{Kind, Policy};

const SLOTS: usize = 256;
/// Longer texts are not kept, so that a thread holds a few megabytes at most.
const TEXT_BYTES: usize = 1024;

pub struct Parsed {
    kind: Kind,
    /// Held, so that no other text can get its address.
    text: Arc<str>,
    pub policy: Arc<Policy>,
}

thread_local! {
    static RECENT: RefCell<[Option<Rc<Parsed>>; SLOTS]> = const { RefCell::new([const { None }; SLOTS]) };
}

pub fn parsed(kind: Kind, text: &Arc<str>) -> Result<Rc<Parsed>, Invalid> {
    let hash = BuildHasherDefault::<DefaultHasher>::new().hash_one(text.as_ptr());
    RECENT.with_borrow_mut(|recent| {
        let slot = &mut recent[hash as usize % SLOTS];
        if let Some(found) =
            slot.as_ref().filter(|found| found.kind == kind && Arc::ptr_eq(&found.text, text))
        {
            return Ok(found.clone());
        }
        let parsed = Rc::new(Parsed { kind, text: text.clone(), policy: Policy::cached(kind, text)? });
        if text.len() <= TEXT_BYTES {
            *slot = Some(parsed.clone());
        }
        Ok(parsed)
    })
}
