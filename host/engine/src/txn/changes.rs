//! Telling the logs what a commit has done to objects.

use weirgate_model::audit::Actor;
use weirgate_model::changes::{ChangeKind, ObjectChange};
use weirgate_model::logging::LogRecord;
use weirgate_model::trigger::PLUGIN_JOB;
use weirgate_model::{Bucket, Object};

use super::Txn;
use crate::Engine;

/// Hears of the changes that no S3 or Swift request has made, with their cause and the administrator behind them.
pub type ChangeObserver = fn(&'static str, Option<&Actor>, &[ObjectChange]);

impl Engine {
    /// Only the first observer counts.
    pub fn observe_changes(&self, observer: ChangeObserver) {
        self.change_observer.get_or_init(|| observer);
    }
}

impl Txn {
    pub(crate) fn note_change(&mut self, kind: ChangeKind, bucket: &Bucket, key: &str, object: &Object) {
        if self.subscriptions.is_some() {
            self.note_event(kind, bucket, key, object);
        }
        if self.engine.change_observer.get().is_some() || bucket.logging.is_some() {
            self.changes.push(ObjectChange {
                kind,
                bucket: bucket.address.clone(),
                log: bucket.log_source(),
                version: Some((key.into(), object.version())),
                size: object.size,
            });
        }
    }

    pub(crate) fn note_purge(&mut self, bucket: &Bucket) {
        let bucket = bucket.address.clone();
        self.changes.push(ObjectChange {
            kind: ChangeKind::Purged,
            bucket,
            log: None,
            version: None,
            size: 0,
        });
    }

    /// For after the commit.
    pub(super) fn log_changes(&self, changes: Vec<ObjectChange>) {
        if let Some(notes) = &self.change_context.notes {
            return notes.add(changes);
        }
        let cause = self.change_context.job.unwrap_or("admin");
        if let Some(observer) = self.engine.change_observer.get() {
            observer(cause, self.actor.as_ref(), &changes);
        }
        for ObjectChange { kind, log, version, size, .. } in changes {
            let Some((source, (key, version))) = log.zip(version) else { continue };
            let operation = match (kind, cause) {
                (ChangeKind::Written, PLUGIN_JOB) => "PLUGIN.PUT.OBJECT",
                (ChangeKind::Deleted, PLUGIN_JOB) => "PLUGIN.DELETE.OBJECT",
                (ChangeKind::Deleted, "purge") => "S3.PURGE.OBJECT",
                (ChangeKind::Deleted, _) => "S3.EXPIRE.OBJECT",
                (ChangeKind::Marked, _) => "S3.CREATE.DELETEMARKER",
                (ChangeKind::Changed, "lifecycle") => "S3.TRANSITION.OBJECT",
                // The delivery of a log makes no record, or two buckets could keep each other busy.
                _ => continue,
            };
            let record = LogRecord {
                time: self.engine.now(),
                requester: Some("AmazonS3".into()),
                operation: operation.into(),
                key: Some(key),
                object_size: Some(size),
                version: Some(version.to_string()),
                ..LogRecord::default()
            };
            self.engine.server_logs().add(&source, &record);
        }
    }
}
