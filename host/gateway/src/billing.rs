//! Who pays for a request, which also says whose limits it counts against.

use std::sync::Arc;

use http::StatusCode;
use weirgate_api::Context;
use weirgate_model::usage::{Charge, Outcome};
use weirgate_model::{Bucket, InnerId, Operation, UserId};

pub struct Billing {
    /// `None` for a request that nobody pays for.
    pub payer: Option<UserId>,
    /// Tells the payer from a user who takes their id before the request ends.
    predecessors: u32,
    pub bucket: Option<Arc<Bucket>>,
    operation: Operation,
    /// Set if the request was turned away before its handler.
    refusal: Option<Outcome>,
}

impl Billing {
    /// An allowed request on a bucket is its owner's, whoever asks and however it ends, unless the
    /// bucket has its requesters pay.
    pub fn allowed(context: &Context) -> Self {
        // Anyone may send a preflight, to any bucket, and it must not cost that bucket's owner.
        let to_caller = Self::to_caller(context, None);
        match context.bucket.as_ref().filter(|_| context.operation != Operation::Preflight) {
            Some(bucket) => {
                let predecessors =
                    if bucket.requester_pays { to_caller.predecessors } else { bucket.owner_predecessors };
                Self {
                    payer: context.payer_in(bucket).cloned(),
                    predecessors,
                    bucket: Some(bucket.clone()),
                    ..to_caller
                }
            }
            None => to_caller,
        }
    }

    /// Any other request is the caller's own, and touches nobody else's bill or tokens.
    pub fn to_caller(context: &Context, refusal: Option<Outcome>) -> Self {
        Self {
            payer: context.caller.account().map(|user| user.id.clone()),
            predecessors: context.caller.account().map_or(0, |user| user.predecessors),
            bucket: context.bucket.clone().filter(|bucket| context.caller.has_account(&bucket.owner)),
            operation: context.operation,
            refusal,
        }
    }

    pub fn into_charge(self, status: StatusCode) -> Option<Charge> {
        let by_status = match status.as_u16() {
            ..400 => Outcome::Success,
            400..500 => Outcome::UserError,
            _ => Outcome::SystemError,
        };
        Some(Charge {
            payer: InnerId::new(&self.payer?, self.predecessors),
            bucket: self.bucket.map(|bucket| (bucket.id, bucket.address.clone())),
            operation: self.operation,
            outcome: self.refusal.unwrap_or(by_status),
        })
    }
}
