//! What the engine is told of the request behind a change.

use weirgate_auth::Question;
use weirgate_model::outbox::{Cause, Means};
use weirgate_model::replication::{Amendment, Aspect, REPLICA_HEADER, WRITTEN_HEADER};
use weirgate_model::{Needs, Operation, Timestamp};

use crate::{Call, Code, Result};

impl Call<'_> {
    pub fn cause(&self) -> Result<Cause> {
        Ok(Cause {
            means: match self.operation {
                Operation::PostObject => Means::Form,
                Operation::CopyObject => Means::Copy,
                _ => Means::Direct,
            },
            user: self.caller.account().map(|user| user.id.clone()),
            sponsor: self.caller.temporary().and_then(|session| session.sponsor().cloned()),
            address: Some(self.request.peer.address),
            request_id: self.request.id.clone(),
            replica_of: self.replica_of()?,
            amendment: self.amendment()?,
        })
    }

    fn amendment(&self) -> Result<Option<Amendment>> {
        let aspect = match self.operation {
            Operation::PutObjectTagging | Operation::DeleteObjectTagging => Aspect::Tags,
            Operation::PutObjectRetention => Aspect::Retention,
            Operation::PutObjectLegalHold => Aspect::LegalHold,
            _ => return Ok(None),
        };
        Ok(Some(Amendment {
            aspect,
            base: self.request.number_header(WRITTEN_HEADER)?.map(Timestamp::from_micros),
        }))
    }

    /// A replica is not replicated, so calling a change one takes a permission of its own.
    fn replica_of(&self) -> Result<Option<Timestamp>> {
        let made = match self.request.number_header(REPLICA_HEADER)? {
            Some(micros) => Timestamp::from_micros(micros),
            // As MinIO marks its replicas.
            None if self.request.header("x-amz-replication-status") == Some("REPLICA") => self.engine.now(),
            None => return Ok(None),
        };
        let action = match self.operation {
            Operation::DeleteObject | Operation::DeleteObjects => "s3:ReplicateDelete",
            Operation::PutObjectTagging | Operation::DeleteObjectTagging => "s3:ReplicateTags",
            _ => "s3:ReplicateObject",
        };
        let (bucket, facts) = (self.bucket()?, &|key: &str| self.fact(key));
        let asked = self.question(self.operation, bucket);
        let question =
            Question { action, needs: Needs::EitherOwner, key: self.request.key.as_deref(), facts, ..asked };
        match (question.is_allowed(), &bucket.replication) {
            (true, _) => Ok(Some(made)),
            (false, None) => Ok(None),
            (false, Some(_)) => {
                Err(Code::AccessDenied
                    .because(format!("a replica in a bucket that replicates needs {action}")))
            }
        }
    }
}
