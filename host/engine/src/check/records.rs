//! What is looked at for each kind of record.

use weirgate_model::iam::{Provider, Role};
use weirgate_model::mfa::Tokens;
use weirgate_model::outbox::{Parcel, Queue, QueueId, Trouble};
use weirgate_model::usage::{JournalRecord, ReportId, Row, StorageSample};
use weirgate_model::{
    BucketAddress, Content, Defaults, Part, PartList, Record, RecordError, Sealed, Settings, Superseded,
    Tally, Upload, UserId, audit,
};
use weirgate_store::{Key, KeyReader, Space};

use super::{Exam, Finding, Kind, unless_damaged};
use crate::tasks::Task;
use crate::{OwnedBucket, Result};

impl Exam<'_> {
    pub async fn examine(&mut self, key: &Key, value: &weirgate_store::Result<Vec<u8>>) -> Result<()> {
        if let Err(weirgate_store::Error::Unreadable(what)) = value {
            let problem = format!("{what}; stop the gateway, and run `weirgate salvage`");
            self.findings.push(Finding::new(Kind::Record, problem));
            return Ok(());
        }
        let value = value.as_deref().ok();
        if key.space() == Some(Space::Tally) {
            unless_damaged(self.count_for(key).await)?;
        }
        let fault = match (key.space().zip(value), value) {
            (Some((space, value)), _) => match decodes(space, key, value) {
                Ok(()) => return unless_damaged(self.compare(space, key, value).await).map(drop),
                Err(error) => format!("cannot be read: {error}"),
            },
            (None, Some(_)) => "is of no kind that this release knows".into(),
            // Its recount names it, unless that meets other damage, which is then named.
            (None, None) if key.space() == Some(Space::Tally) => return Ok(()),
            (None, None) => "fails its checksum".into(),
        };
        let finding = self.name(key, Finding::new(Kind::Record, format!("the record {key} {fault}"))).await?;
        self.findings.push(finding);
        Ok(())
    }

    /// Holds a record against those that must agree with it.
    async fn compare(&mut self, space: Space, key: &Key, value: &[u8]) -> Result<()> {
        match space {
            Space::User => self.user(key, &Record::decode(value)?).await,
            Space::AccessKey | Space::Email => self.user_index(key, &Record::decode(value)?).await,
            Space::Bucket => self.bucket(key, &Record::decode(value)?).await,
            Space::Topic => self.topic(key, &Record::decode(value)?).await,
            Space::Queue => self.count_parcels(key, QueueId(KeyReader::new(key.as_bytes()).number()?)).await,
            Space::OwnedBucket => self.owned_bucket(key, &Record::decode(value)?).await,
            Space::Object => self.head(key, Record::decode(value)?).await,
            Space::Superseded => self.superseded(key, &Record::decode(value)?).await,
            _ => Ok(()),
        }
    }
}

fn decodes(space: Space, key: &Key, value: &[u8]) -> Result<(), RecordError> {
    fn is<R: Record>(value: &[u8]) -> Result<(), RecordError> {
        R::decode(value).map(drop)
    }
    match space {
        Space::Setting => match KeyReader::new(key.as_bytes()).text().as_deref() {
            Ok("defaults") => is::<Defaults>(value),
            Ok("settings") => is::<Settings>(value),
            Ok("keyring") => is::<Sealed>(value),
            _ => Ok(()),
        },
        Space::User => is::<weirgate_model::User>(value),
        Space::AccessKey | Space::Email => is::<UserId>(value),
        Space::Bucket => is::<weirgate_model::Bucket>(value),
        Space::Role => is::<Role>(value),
        Space::Provider => is::<Provider>(value),
        Space::Topic => is::<weirgate_model::notification::Topic>(value),
        Space::Queue => is::<Queue>(value),
        Space::OwnedBucket => is::<OwnedBucket>(value),
        Space::Tally => is::<Tally>(value),
        Space::MfaTokens => is::<Tokens>(value),
        Space::Object => is::<weirgate_model::Head>(value),
        Space::Superseded => is::<Superseded>(value),
        Space::Upload => is::<Upload>(value),
        Space::Part => is::<Part>(value),
        Space::PartList => is::<PartList>(value),
        Space::Garbage => is::<Content>(value),
        Space::Task => is::<Task>(value),
        Space::Outbox => is::<Parcel>(value),
        Space::Trouble => is::<Trouble>(value),
        Space::Tombstone => is::<weirgate_model::replication::Tombstone>(value),
        Space::Expiry | Space::SegmentWatch => is::<BucketAddress>(value),
        Space::SegmentHold => is::<crate::tasks::SegmentHold>(value),
        Space::Journal => is::<JournalRecord>(value),
        Space::Ledger | Space::ReportRow => is::<Row>(value),
        Space::OpenReport | Space::Report => is::<ReportId>(value),
        Space::StorageSample => is::<StorageSample>(value),
        Space::Audit => is::<audit::Entry>(value),
        // The layouts of the rest are private to the code that writes them.
        _ => Ok(()),
    }
}
