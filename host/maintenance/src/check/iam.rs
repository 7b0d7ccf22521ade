//! The indexes of IAM users, groups, policies and roles.

use weirgate_engine::Result;
use weirgate_engine::raw::{Pointer, entity_entries, keys, role_entries};
use weirgate_model::Record;
use weirgate_model::iam::{Entity, Role};
use weirgate_store::{Key, KeyReader};

use super::{Checker, Finding, Kind};

impl Checker<'_> {
    pub async fn entity(&mut self, key: &Key, entity: &Entity) -> Result<()> {
        let subject = Finding::new(Kind::Index, "").of_user(&entity.owner.id);
        for (index, pointer) in entity_entries(entity) {
            self.expect(index, &pointer, key, subject.clone()).await?;
        }
        for held in entity.keys().iter().filter(|held| self.engine.secrets().reveal(&held.secret).is_err()) {
            let problem = format!("the secret of key {:?} does not open", held.id.as_str());
            self.findings.push(Finding::new(Kind::Record, problem).of_user(&entity.owner.id));
        }
        Ok(())
    }

    pub async fn role(&mut self, key: &Key, role: &Role) -> Result<()> {
        for (index, pointer) in role_entries(role) {
            self.expect(index, &pointer, key, Finding::new(Kind::Index, "").of_user(&role.owner.id)).await?;
        }
        Ok(())
    }

    pub async fn access_key_index(&mut self, index: &Key, pointer: &Pointer) -> Result<()> {
        match &pointer.entity {
            Some(id) => self.entity_index(index, pointer, id).await,
            None => self.user_index(index, &pointer.customer).await,
        }
    }

    pub async fn iam_index(&mut self, index: &Key, value: &[u8]) -> Result<()> {
        if !matches!(&*KeyReader::new(index.as_bytes()).text()?, "name" | "list") {
            return Ok(());
        }
        let pointer = Pointer::decode(value)?;
        self.entity_index(index, &pointer, pointer.entity.as_deref().unwrap_or_default()).await
    }

    async fn entity_index(&mut self, index: &Key, pointer: &Pointer, id: &str) -> Result<()> {
        let entity = self.snapshot.record::<Entity>(&keys::entity(id)).await?;
        if entity.is_some_and(|entity| entity_entries(&entity).contains_key(index)) {
            return Ok(());
        }
        self.remove_stale(index, &keys::entity(id), Finding::new(Kind::Index, "").of_user(&pointer.customer))
            .await
    }
}
