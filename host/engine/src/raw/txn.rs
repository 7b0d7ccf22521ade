//! Reading and writing records by their keys, with no rule applied.

use weirgate_model::Record;
use weirgate_store::{Key, KeyRange};

use crate::{Result, Txn};

pub struct RawTxn<'a>(&'a mut Txn);

impl Txn {
    /// See [`crate::raw`].
    pub fn raw(&mut self) -> RawTxn<'_> {
        RawTxn(self)
    }
}

impl RawTxn<'_> {
    pub async fn get<R: Record>(self, key: &Key) -> Result<Option<R>> {
        self.0.get(key).await
    }

    pub async fn peek<R: Record>(self, key: &Key) -> Result<Option<R>> {
        self.0.peek(key).await
    }

    pub async fn scan<R: Record>(self, range: &KeyRange, limit: usize) -> Result<Vec<(Key, R)>> {
        self.0.scan(range, limit).await
    }

    pub fn put(self, key: Key, record: &impl Record) {
        self.0.put(key, record);
    }

    pub fn delete(self, key: Key) {
        self.0.delete(key);
    }
}
