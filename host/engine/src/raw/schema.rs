//! Which type of record each key space holds.

use weirgate_model::iam::{Entity, Provider, Role};
use weirgate_model::mfa::Tokens;
use weirgate_model::outbox::{LastError, OutboxEntry, Queue};
use weirgate_model::usage::{JournalRecord, ReportId, Row, StorageSample};
use weirgate_model::{
    BucketAddress, BucketId, Content, Defaults, Part, PartList, Record, RecordError, Sealed, Settings,
    Superseded, Tally, Timestamp, Upload, UserId, audit,
};
use weirgate_store::{Key, KeyReader, Snapshot, Space};

use crate::tasks::{SegmentHold, Task};
use crate::{OwnedBucket, Result, keys};

/// Fails if `value` is not a record of the type that belongs at `key`.
pub fn validate(space: Space, key: &Key, value: &[u8]) -> Result<(), RecordError> {
    fn is<R: Record>(value: &[u8]) -> Result<(), RecordError> {
        R::decode(value).map(drop)
    }
    match space {
        Space::Setting => match KeyReader::new(key.as_bytes()).text().as_deref() {
            Ok("defaults") => is::<Defaults>(value),
            Ok("settings") => is::<Settings>(value),
            Ok("triggers") => is::<weirgate_model::trigger::Subscriptions>(value),
            Ok("keyring") => is::<Sealed>(value),
            _ => Ok(()),
        },
        Space::System if keys::deleted_users().range().contains(key) => {
            is::<weirgate_model::DeletedUser>(value)
        }
        Space::System if keys::closures().range().contains(key) => is::<weirgate_model::Closure>(value),
        Space::User => is::<weirgate_model::User>(value),
        Space::AccessKey => is::<crate::accounts::Pointer>(value),
        Space::Email | Space::Account => is::<UserId>(value),
        Space::IamEntity => is::<Entity>(value),
        Space::KeyUse => is::<crate::KeyUse>(value),
        Space::LastReseller | Space::ResoldUser => is::<UserId>(value),
        Space::ResoldBucket => is::<BucketAddress>(value),
        Space::Bucket => is::<weirgate_model::Bucket>(value),
        Space::Role => is::<Role>(value),
        Space::Provider => is::<Provider>(value),
        Space::Topic => is::<weirgate_model::notification::Topic>(value),
        Space::Queue => is::<Queue>(value),
        Space::OwnedBucket => is::<OwnedBucket>(value),
        Space::Tally => is::<Tally>(value),
        Space::MfaTokens => is::<Tokens>(value),
        Space::Object => is::<weirgate_model::ObjectHead>(value),
        Space::Superseded => is::<Superseded>(value),
        Space::Upload => is::<Upload>(value),
        Space::Part => is::<Part>(value),
        Space::PartList => is::<PartList>(value),
        Space::Garbage => is::<Content>(value),
        Space::Task => is::<Task>(value),
        Space::Outbox => is::<OutboxEntry>(value),
        Space::LastError => is::<LastError>(value),
        Space::Tombstone => is::<weirgate_model::replication::Tombstone>(value),
        Space::Expiry | Space::SegmentWatch => is::<BucketAddress>(value),
        Space::SegmentHold => is::<SegmentHold>(value),
        Space::Journal => is::<JournalRecord>(value),
        Space::Ledger | Space::ReportRow => is::<Row>(value),
        Space::OpenReport | Space::Report => is::<ReportId>(value),
        Space::StorageSample => is::<StorageSample>(value),
        Space::Audit => is::<audit::Entry>(value),
        // The layouts of the rest are private to the code that writes them.
        _ => Ok(()),
    }
}

/// A removed bucket whose records have yet to be erased.
pub struct Purge {
    pub bucket: BucketId,
    pub owner: UserId,
    /// Tells its owner from a later user of that id.
    pub owner_created: Option<Timestamp>,
}

pub async fn purges(snapshot: &(dyn Snapshot + 'static)) -> Result<Vec<Purge>> {
    let mut purges = Vec::new();
    let gather = |task| {
        if let Task::Purge { bucket, owner, owner_created } = task {
            purges.push(Purge { bucket, owner, owner_created });
        }
    };
    snapshot.each(Key::new(Space::Task).range(), gather).await?;
    Ok(purges)
}
