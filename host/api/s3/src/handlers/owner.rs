//! Users as replies show them. A deleted one has their former name, which no later user answers to.

use std::collections::BTreeMap;

use weirgate_api::Result;
use weirgate_api::xml::Xml;
use weirgate_engine::Engine;
use weirgate_model::iam::Entity;
use weirgate_model::{Bucket, InnerId};

pub struct Owner {
    id: String,
    /// `None` for a user who has been deleted.
    display_name: Option<String>,
}

impl Owner {
    pub async fn find(engine: &Engine, id: &InnerId) -> Result<Self> {
        Ok(match engine.accounts().user_by_inner_id(id).await? {
            Some(user) => Self { id: user.id.to_string(), display_name: Some(user.display_name.clone()) },
            None => Self { id: id.former_name(), display_name: None },
        })
    }

    pub fn iam_user(user: &Entity) -> Self {
        Self { id: user.id.clone(), display_name: Some(user.name.clone()) }
    }

    pub fn write(&self, xml: &mut Xml, element: &'static str) {
        xml.group(element, |xml| {
            xml.text("ID", &self.id);
            if let Some(name) = &self.display_name {
                xml.text("DisplayName", name);
            }
        });
    }
}

/// The owners in a listing, which is written while the store is read and so cannot look any up.
pub struct Owners {
    of_bucket: InnerId,
    bucket_owner: Owner,
    /// Each is taken to exist until [`Owners::any_deleted`] has looked.
    others: BTreeMap<InnerId, Owner>,
}

impl Owners {
    pub async fn of(engine: &Engine, bucket: &Bucket) -> Result<Self> {
        let of_bucket = bucket.owner_inner_id();
        Ok(Self { bucket_owner: Owner::find(engine, &of_bucket).await?, of_bucket, others: BTreeMap::new() })
    }

    /// `None` is the bucket's owner.
    pub fn write(&mut self, xml: &mut Xml, id: Option<InnerId>) {
        let owner = match id.filter(|id| *id != self.of_bucket) {
            Some(id) => self
                .others
                .entry(id)
                .or_insert_with_key(|id| Owner { id: id.to_string(), display_name: None }),
            None => &self.bucket_owner,
        };
        owner.write(xml, "Owner");
    }

    /// If so, the listing has to be written again.
    pub async fn any_deleted(&mut self, engine: &Engine) -> Result<bool> {
        let mut found = false;
        for (id, owner) in &mut self.others {
            if engine.accounts().user_by_inner_id(id).await?.is_none() {
                owner.id = id.former_name();
                found = true;
            }
        }
        Ok(found)
    }
}
