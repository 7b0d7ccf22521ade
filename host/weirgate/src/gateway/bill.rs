//! Who pays for a request, which also says whose limits it counts against.

use std::sync::Arc;

use http::StatusCode;
use weirgate_model::usage::{Charge, Outcome};
use weirgate_model::{Bucket, Operation, UserId};
use weirgate_s3::Call;

pub struct Bill {
    /// `None` for a request that nobody pays for.
    pub payer: Option<UserId>,
    pub bucket: Option<Arc<Bucket>>,
    operation: Operation,
    /// Set if the request was turned away before its handler.
    refusal: Option<Outcome>,
}

impl Bill {
    /// An allowed request on a bucket is its owner's, whoever asks and however it ends, unless the
    /// bucket has its requesters pay.
    pub fn allowed(call: &Call) -> Self {
        // Anyone may send a preflight, to any bucket, and it must not cost that bucket's owner.
        match call.bucket.as_ref().filter(|_| call.operation != Operation::Preflight) {
            Some(bucket) if call.requester_pays() => {
                Self { bucket: Some(bucket.clone()), ..Self::callers(call, None) }
            }
            Some(bucket) => Self {
                payer: Some(bucket.owner.clone()),
                bucket: Some(bucket.clone()),
                ..Self::callers(call, None)
            },
            None => Self::callers(call, None),
        }
    }

    /// Any other request is the caller's own, and touches nobody else's bill or tokens.
    pub fn callers(call: &Call, refusal: Option<Outcome>) -> Self {
        Self {
            payer: call.caller.account().map(|user| user.id.clone()),
            bucket: call.bucket.clone().filter(|bucket| call.caller.has_account(&bucket.owner)),
            operation: call.operation,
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
            payer: self.payer?,
            bucket: self.bucket.map(|bucket| (bucket.id, bucket.address.clone())),
            operation: self.operation,
            outcome: self.refusal.unwrap_or(by_status),
        })
    }
}
