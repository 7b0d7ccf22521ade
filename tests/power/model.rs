//! What should be stored, as plain values, and what each operation does to it.

use std::collections::BTreeMap;
use std::fmt;

use bytes::Bytes;
use weirgate_model::Versioning;

#[derive(Clone, PartialEq)]
pub struct Data(pub Bytes);

impl fmt::Debug for Data {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} bytes from {}", self.0.len(), hex::encode(&self.0[..self.0.len().min(4)]))
    }
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Model {
    pub users: BTreeMap<String, User>,
    pub buckets: BTreeMap<String, Bucket>,
    /// The code of each version of the plugin, with the one in force last.
    pub plugin: Vec<Data>,
    pub many_volumes: bool,
    pub audit_entries: usize,
}

#[derive(Debug, Clone, PartialEq)]
pub struct User {
    pub quota: Option<u64>,
    /// Both the access key and its secret.
    pub key: String,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Bucket {
    pub owner: String,
    pub versioning: Versioning,
    /// Each key's versions, newest first.
    pub objects: BTreeMap<String, Vec<Version>>,
    /// The parts so far. A key has one upload at most.
    pub uploads: BTreeMap<String, BTreeMap<u16, Data>>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Version {
    pub null: bool,
    /// `None` is a delete marker.
    pub data: Option<Data>,
}

/// Each takes effect whole or not at all.
#[derive(Debug, Clone)]
pub enum Operation {
    Admin(Admin),
    CreateBucket { bucket: String, owner: String },
    Object { bucket: String, key: String, action: Action },
}

#[derive(Debug, Clone)]
pub enum Admin {
    SaveUser(String, User),
    PurgeUser(String),
    SetVersioning(String, Versioning),
    GiveBucket { bucket: String, owner: String },
    PurgeBucket(String),
    SetManyVolumes(bool),
    InstallPlugin(Data),
    RollBackPlugin,
}

#[derive(Debug, Clone)]
pub enum Action {
    Put {
        data: Data,
        encrypted: bool,
    },
    Delete,
    /// By its place among the key's versions.
    DeleteVersion(usize),
    BeginUpload,
    PutPart(u16, Data),
    Complete(Vec<u16>),
    Abort,
}

impl Model {
    pub fn apply(&mut self, operation: &Operation) {
        match operation.clone() {
            Operation::Admin(change) => self.administer(change),
            Operation::CreateBucket { bucket, owner } => {
                self.buckets.insert(
                    bucket,
                    Bucket {
                        owner,
                        versioning: Versioning::Never,
                        objects: BTreeMap::new(),
                        uploads: BTreeMap::new(),
                    },
                );
            }
            Operation::Object { bucket, key, action } => self.bucket(&bucket).act(key, action),
        }
    }

    fn administer(&mut self, change: Admin) {
        self.audit_entries += 1;
        match change {
            Admin::SaveUser(name, user) => drop(self.users.insert(name, user)),
            Admin::PurgeUser(name) => {
                self.users.remove(&name);
                self.buckets.retain(|_, bucket| bucket.owner != name);
            }
            Admin::SetVersioning(bucket, versioning) => self.bucket(&bucket).versioning = versioning,
            Admin::GiveBucket { bucket, owner } => self.bucket(&bucket).owner = owner,
            Admin::PurgeBucket(bucket) => drop(self.buckets.remove(&bucket)),
            Admin::SetManyVolumes(on) => self.many_volumes = on,
            Admin::InstallPlugin(code) => self.plugin.push(code),
            Admin::RollBackPlugin => drop(self.plugin.pop()),
        }
    }

    fn bucket(&mut self, name: &str) -> &mut Bucket {
        self.buckets.get_mut(name).unwrap()
    }
}

impl Bucket {
    /// The bytes and the objects that count against its quota.
    pub fn usage(&self) -> (u64, u64) {
        let objects = self.objects.values().flatten().filter_map(|version| version.data.as_ref());
        let parts = self.uploads.values().flat_map(BTreeMap::values);
        (objects.clone().chain(parts).map(|data| data.0.len() as u64).sum(), objects.count() as u64)
    }

    fn act(&mut self, key: String, action: Action) {
        match action {
            Action::Put { data, .. } => self.push(key, Some(data)),
            Action::Delete if self.versioning == Versioning::Never => drop(self.objects.remove(&key)),
            Action::Delete => self.push(key, None),
            Action::DeleteVersion(place) => {
                self.objects.get_mut(&key).unwrap().remove(place);
                self.objects.retain(|_, versions| !versions.is_empty());
            }
            Action::BeginUpload => drop(self.uploads.insert(key, BTreeMap::new())),
            Action::PutPart(number, data) => drop(self.uploads.get_mut(&key).unwrap().insert(number, data)),
            Action::Complete(numbers) => {
                let parts = self.uploads.remove(&key).unwrap();
                let chosen: Vec<_> = numbers.iter().map(|number| &parts[number].0[..]).collect();
                self.push(key, Some(Data(chosen.concat().into())));
            }
            Action::Abort => drop(self.uploads.remove(&key)),
        }
    }

    fn push(&mut self, key: String, data: Option<Data>) {
        let null = self.versioning != Versioning::Enabled;
        let versions = self.objects.entry(key).or_default();
        versions.retain(|version| !(null && version.null));
        versions.insert(0, Version { null, data });
    }
}
