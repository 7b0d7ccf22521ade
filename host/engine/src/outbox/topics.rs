//! Each user's topics.

use std::collections::BTreeMap;
use std::sync::Arc;

use weirgate_model::notification::Topic;
use weirgate_model::outbox::Queue;
use weirgate_model::{Change, Invalid, Secret, Tally, UserId, bounds};

use super::Outbox;
use crate::{Error, Result, Txn, keys};

impl Outbox<'_> {
    pub async fn topic(self, owner: &UserId, name: &str) -> Result<Option<Arc<Topic>>> {
        self.engine.cached(&keys::topic(owner, name)).await
    }
}

impl Txn {
    pub async fn topic(&mut self, owner: &UserId, name: &str) -> Result<Option<Arc<Topic>>> {
        self.get_shared(&keys::topic(owner, name)).await
    }

    /// All of them, by name.
    pub async fn topics_of(&self, owner: &UserId) -> Result<Vec<Topic>> {
        self.values(&keys::topics(owner).range(), usize::MAX).await
    }

    /// Creates a topic, or changes it. What it has queued then goes to the new endpoint.
    pub async fn save_topic(
        &mut self,
        owner: &UserId,
        name: &str,
        endpoint: Option<&Secret>,
        settings: BTreeMap<String, String>,
    ) -> Result<()> {
        self.user(owner).await?.ok_or(Error::NoSuchUser)?;
        let queue = match self.topic(owner, name).await? {
            Some(old) => old.queue,
            None => {
                Invalid::unless(self.checked_topics(owner).await?.len() < bounds::TOPICS, || {
                    format!("a user may have at most {} topics", bounds::TOPICS)
                })?;
                self.commit.count(keys::topic_count(owner), Change::object(0));
                self.open_queue(&Queue::Topic { owner: owner.clone(), name: name.into() }).await?
            }
        };
        let endpoint = endpoint.map(|url| self.engine.secrets().seal(url));
        self.put(
            keys::topic(owner, name),
            &Topic { owner: owner.clone(), name: name.into(), queue, endpoint, settings },
        );
        self.note(format!("topic {name} of {owner} set"));
        Ok(())
    }

    /// What it has queued is dropped.
    pub async fn delete_topic(&mut self, owner: &UserId, name: &str) -> Result<()> {
        if let Some(topic) = self.topic(owner, name).await? {
            self.close_queue(topic.queue);
            self.delete(keys::topic(owner, name));
            self.commit.count(keys::topic_count(owner), -Change::object(0));
            self.note(format!("topic {name} of {owner} deleted"));
        }
        Ok(())
    }

    pub(crate) async fn delete_topics_of(&mut self, owner: &UserId) -> Result<()> {
        for topic in self.checked_topics(owner).await? {
            self.delete_topic(owner, &topic.name).await?;
        }
        Ok(())
    }

    /// The commit fails if one has been added or deleted by then.
    async fn checked_topics(&mut self, owner: &UserId) -> Result<Vec<Topic>> {
        self.get::<Tally>(&keys::topic_count(owner)).await?;
        self.topics_of(owner).await
    }
}
