//! The services that the engine hands out. Each is a borrowed handle, which costs nothing to make.

use crate::{
    Accounts, Audit, Buckets, Config, Crypto, Engine, Objects, Outbox, Quotas, Rates, Tasks, Time, Usage,
};

impl Engine {
    pub fn accounts(&self) -> Accounts<'_> {
        Accounts { engine: self }
    }

    pub fn audit(&self) -> Audit<'_> {
        Audit { engine: self }
    }

    pub fn buckets(&self) -> Buckets<'_> {
        Buckets { engine: self }
    }

    pub fn clock(&self) -> Time<'_> {
        Time { engine: self }
    }

    pub fn config(&self) -> Config<'_> {
        Config { engine: self }
    }

    pub fn crypto(&self) -> Crypto<'_> {
        Crypto { engine: self }
    }

    pub fn objects(&self) -> Objects<'_> {
        Objects { engine: self }
    }

    pub fn outbox(&self) -> Outbox<'_> {
        Outbox { engine: self }
    }

    pub fn quotas(&self) -> Quotas<'_> {
        Quotas { engine: self }
    }

    pub fn rates(&self) -> Rates<'_> {
        Rates { engine: self }
    }

    pub fn tasks(&self) -> Tasks<'_> {
        Tasks { engine: self }
    }

    pub fn usage(&self) -> Usage<'_> {
        Usage { engine: self }
    }
}
