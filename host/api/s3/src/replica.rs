//! What an S3 request tells the engine about replication: that a change is a replica, or amends one.

use weirgate_api::{AuthRules, Code, Result};
use weirgate_auth::AuthRequest;
use weirgate_model::outbox::ChangeContext;
use weirgate_model::replication::{Amendment, Aspect, REPLICA_HEADER, WRITTEN_HEADER};
use weirgate_model::{Needs, Operation, Timestamp};

use crate::Call;

impl Call<'_> {
    pub fn change_context(&self) -> Result<ChangeContext> {
        Ok(ChangeContext {
            replica_of: self.replica_of()?,
            amendment: self.amendment()?,
            ..self.context.change_context()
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
        let bucket = self.bucket()?;
        let condition_keys = &|key: &str| self.condition_key(key);
        let asked = self.auth_request(self.operation, bucket);
        let auth_request = AuthRequest {
            action,
            needs: Needs::EitherOwner,
            key: self.request.key.as_deref(),
            condition_keys,
            ..asked
        };
        match (auth_request.is_allowed(), &bucket.replication) {
            (true, _) => Ok(Some(made)),
            (false, None) => Ok(None),
            (false, Some(_)) => {
                Err(Code::AccessDenied
                    .because(format!("a replica in a bucket that replicates needs {action}")))
            }
        }
    }
}
