//! What one step sees, what it has found, and the commit that would repair it.

use std::collections::HashMap;

use weirgate_engine::raw::{self, keys};
use weirgate_engine::{Engine, Result};
use weirgate_model::{Bucket, BucketAddress, BucketId, Record, UploadId, VersionId};
use weirgate_store::{Check, Commit, Error::Damaged, Key, KeyReader, Snapshot, Space};

use super::Finding;

pub struct Checker<'a> {
    pub engine: &'a Engine,
    pub snapshot: Box<dyn Snapshot>,
    pub findings: Vec<Finding>,
    pub repairs: Commit,
    addresses: HashMap<BucketId, Option<BucketAddress>>,
}

/// A record that can be derived from others.
pub enum Found<R> {
    Absent,
    Damaged,
    Sound(R),
}

impl<'a> Checker<'a> {
    pub async fn begin(engine: &'a Engine) -> Result<Self> {
        let snapshot = engine.raw().metadata().snapshot().await?;
        Ok(Self {
            engine,
            snapshot,
            findings: Vec::new(),
            repairs: Commit::default(),
            addresses: HashMap::new(),
        })
    }

    pub fn end(self) -> (Vec<Finding>, Commit) {
        (self.findings, self.repairs)
    }

    pub fn has_repairs(&self) -> bool {
        !self.repairs.changes_nothing()
    }

    pub async fn find<R: Record>(&self, key: &Key) -> Result<Found<R>> {
        match self.snapshot.get(key).await {
            Ok(Some(entry)) => Ok(Found::Sound(R::decode(&entry.value)?)),
            Ok(None) => Ok(Found::Absent),
            Err(Damaged(_)) => Ok(Found::Damaged),
            Err(error) => Err(error.into()),
        }
    }

    /// Notes a finding that the caller adds a repair for. It holds only while `sources` stay as they are.
    pub async fn repairable(&mut self, finding: Finding, sources: &[&Key]) -> Result<()> {
        // Every repair writes this, so that of two checks with the same finding only one acts on it.
        let guard = keys::system("repairs");
        for key in sources.iter().copied().chain([&guard]) {
            match self.snapshot.get(key).await {
                Ok(entry) => {
                    self.repairs.checks.push(Check::Version(key.clone(), entry.map(|entry| entry.version)));
                }
                Err(Damaged(_)) => {}
                Err(error) => return Err(error.into()),
            }
        }
        self.repairs.put(guard, &());
        self.findings.push(Finding { repairable: true, ..finding });
        Ok(())
    }

    /// Adds the bucket, key, version or upload that a record's key gives.
    pub async fn name(&mut self, record: &Key, mut finding: Finding) -> Result<Finding> {
        let mut fields = KeyReader::new(record.as_bytes());
        match record.space() {
            Some(Space::User | Space::MfaTokens | Space::Topic) => {
                finding.user = fields.text().ok().map(Into::into);
            }
            Some(Space::Bucket) => {
                let names = fields.text().ok().zip(fields.text().ok());
                let address = names.and_then(|(tenant, name)| BucketAddress::new(&tenant, &name).ok());
                finding.bucket = address.map(|address| address.to_string());
            }
            Some(space @ (Space::Object | Space::Superseded | Space::Upload)) => {
                let Ok(id) = fields.number() else { return Ok(finding) };
                let address = self.address(BucketId(id)).await?;
                finding.bucket =
                    Some(address.map_or_else(|| format!("#{id}"), |address| address.to_string()));
                finding.key = fields.text().ok().map(Into::into);
                match (space, fields.number()) {
                    (Space::Upload, Ok(id)) => finding.upload = Some(UploadId(id).to_string()),
                    (Space::Superseded, Ok(inverted)) if finding.version.is_none() => {
                        finding.version = Some(VersionId::Sequence(!inverted).to_string());
                    }
                    _ => {}
                }
            }
            _ => {}
        }
        Ok(finding)
    }

    /// No index leads from an id to its bucket, so this is only for what has been found wrong.
    pub async fn address(&mut self, id: BucketId) -> Result<Option<BucketAddress>> {
        if let Some(known) = self.addresses.get(&id) {
            return Ok(known.clone());
        }
        let mut rest = Key::new(Space::Bucket).range();
        let mut address = None;
        while address.is_none()
            && let Some(page) = self.snapshot.next_page(&mut rest).await?
        {
            let mut buckets = page.into_iter().filter_map(|(_, value)| Bucket::decode(&value.ok()?).ok());
            address = buckets.find(|bucket| bucket.id == id).map(|bucket| bucket.address);
        }
        self.addresses.insert(id, address.clone());
        Ok(address)
    }

    /// A purge erases a bucket's records in any order, so they need not agree with each other.
    pub async fn is_being_purged(&self, id: BucketId) -> Result<bool> {
        Ok(raw::purges(&*self.snapshot).await?.iter().any(|purge| purge.bucket == id))
    }
}
