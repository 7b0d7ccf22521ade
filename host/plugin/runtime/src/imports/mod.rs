//! The gateway's side of the interface, one module for each part of it.

mod access_keys;
mod accounts;
mod buckets;
mod call;
pub(crate) mod console;
mod customers;
mod draft;
mod gateway;
mod iam;
mod keys;
mod kv;
mod ledger;
mod limits;
mod mfa;
pub(crate) mod outbound;
mod own;
mod quotas;
mod replication;
mod routes;
mod scope;
mod topics;
mod transaction;
mod usage;
mod user;
mod users;

use wasmtime::component::ResourceTableError;
use weirgate_model::Timestamp;
use weirgate_model::bounds::plugin::{HANDLES, PAGE};

use self::weirgate::plugin::types::{self, Field};
use crate::Failure;
pub(crate) use crate::host::Host;
pub(crate) use call::{ReplyDraft, fields, is_framing};

wasmtime::component::bindgen!({
    path: "../../../wit/1.1.0",
    world: "plugin",
    imports: {
        "weirgate:plugin/call.[method]request.caller": trappable,
        "weirgate:plugin/call.[method]reply.set-status": trappable,
        "weirgate:plugin/call.[method]reply.set-header": trappable,
        "weirgate:plugin/call.[method]reply.write": async | trappable,
        "weirgate:plugin/transaction.make-dry-run": trappable,
        "weirgate:plugin/transaction.roll-back": trappable,
        "weirgate:plugin/transaction.narrow-to-reseller": async | trappable,
        "weirgate:plugin/access-keys": async | trappable,
        "weirgate:plugin/accounts": async | trappable,
        "weirgate:plugin/customers": async | trappable,
        "weirgate:plugin/ledger": async | trappable,
        "weirgate:plugin/principals": async | trappable,
        "weirgate:plugin/buckets": async | trappable,
        "weirgate:plugin/gateway": async | trappable,
        "weirgate:plugin/iam": async | trappable,
        "weirgate:plugin/kv": async | trappable,
        "weirgate:plugin/limits": async | trappable,
        "weirgate:plugin/mfa": async | trappable,
        "weirgate:plugin/objects": async | trappable,
        "weirgate:plugin/outbound": async | trappable,
        "weirgate:plugin/quotas": async | trappable,
        "weirgate:plugin/replication": async | trappable,
        "weirgate:plugin/topics": async | trappable,
        "weirgate:plugin/usage": async | trappable,
        "weirgate:plugin/users": async | trappable,
    },
    exports: { default: async },
    trappable_error_type: { "weirgate:plugin/types.error" => Failure },
    with: {
        "weirgate:plugin/customers.draft": self::draft::Draft,
        "weirgate:plugin/objects.reader": crate::objects::Reader,
        "weirgate:plugin/objects.writer": crate::objects::Writer,
        "weirgate:plugin/users.user": self::user::UserHandle,
    },
});

/// How many rows to fetch for a page: one more than it holds, to learn whether another follows.
pub(crate) fn with_lookahead(limit: u32) -> usize {
    limit.clamp(1, PAGE) as usize + 1
}

/// Cuts rows that were fetched [`with_lookahead`] to a page, and gives its last row if more follow.
pub(crate) fn last_if_more<T>(rows: &mut Vec<T>, limit: u32) -> Option<&T> {
    if rows.len() < with_lookahead(limit) {
        return None;
    }
    rows.pop();
    rows.last()
}

pub(crate) fn milliseconds(time: Timestamp) -> u64 {
    time.micros() / 1000
}

impl From<ResourceTableError> for Failure {
    fn from(cause: ResourceTableError) -> Self {
        match cause {
            ResourceTableError::Full => Self::exceeded("handle", HANDLES),
            cause => Self::internal(format!("The plugin misused a handle: {cause}.")),
        }
    }
}

impl types::Host for Host {
    fn convert_error(&mut self, Failure { name, message }: Failure) -> wasmtime::Result<types::Error> {
        Ok(types::Error { name, message })
    }
}
