//! What is looked at for each kind of record.

use weirgate_engine::{Result, raw};
use weirgate_model::Record;
use weirgate_model::outbox::QueueId;
use weirgate_store::{Key, KeyReader, Space};

use super::{Checker, Finding, Kind, unless_damaged};

impl Checker<'_> {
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
            (Some((space, value)), _) => match raw::validate(space, key, value) {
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
            Space::AccessKey => self.access_key_index(key, &Record::decode(value)?).await,
            Space::Email | Space::Account => self.user_index(key, &Record::decode(value)?).await,
            Space::IamEntity => self.entity(key, &Record::decode(value)?).await,
            Space::Role => self.role(key, &Record::decode(value)?).await,
            Space::IamIndex => self.iam_index(key, value).await,
            Space::Bucket => self.bucket(key, &Record::decode(value)?).await,
            Space::LastReseller => self.deleted_customer(key, &Record::decode(value)?).await,
            Space::ResoldUser => self.resold_user(key, &Record::decode(value)?).await,
            Space::ResoldBucket => self.resold_bucket(key, &Record::decode(value)?).await,
            Space::Topic => self.topic(key, &Record::decode(value)?).await,
            Space::Queue => {
                self.count_outbox_entries(key, QueueId(KeyReader::new(key.as_bytes()).number()?)).await
            }
            Space::OwnedBucket => self.owned_bucket(key, &Record::decode(value)?).await,
            Space::Object => self.head(key, Record::decode(value)?).await,
            Space::Superseded => self.superseded(key, &Record::decode(value)?).await,
            _ => Ok(()),
        }
    }
}
