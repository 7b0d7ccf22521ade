use std::collections::BTreeMap;
use std::sync::Arc;

use weirgate_auth::Decision;
use weirgate_model::notification::Topic;
use weirgate_model::outbox::QueueStatus;
use weirgate_model::{Invalid, Secret, UserId};
use weirgate_net::endpoint::{Endpoint, has_password};

use super::weirgate::plugin::{topics, types};
use super::{Field, Host, milliseconds};
use crate::capability::Permission;
use crate::rights::Whose;
use crate::{Failure, Result};

const ENDPOINT: &str = "push-endpoint";

impl From<QueueStatus> for types::QueueStatus {
    fn from(QueueStatus { backlog, refused, oldest, last_error }: QueueStatus) -> Self {
        let last_error = last_error.map(|last_error| (milliseconds(last_error.time), last_error.message));
        Self { backlog, refused, oldest: oldest.map(milliseconds), last_error }
    }
}

impl Host {
    /// An IAM user or a role needs a policy that allows `action` on the topic, which is given by name or by ARN.
    fn topics_owner(
        &mut self,
        permission: Permission,
        owner: &str,
        action: &str,
        topic: &str,
    ) -> Result<UserId> {
        self.touch_record(owner.len())?;
        let owner = UserId::new(owner)?;
        let name = topic.trim().rsplit(':').next().unwrap_or_default();
        let decision = self.decide(&format!("sns:{action}"), &format!("{name:.512}"), &|_| Vec::new());
        if decision == Decision::Allowed
            && self.is_allowed_by_policy_alone()
            && self.request.caller.has_account(&owner)
        {
            self.rights().check_granted(permission)?;
        } else {
            self.rights().check(permission, Whose::User(&owner))?;
        }
        if owner.is_account() && Topic::is_foreign(topic, &owner) {
            return Err(Failure::denied("The topic is in another account."));
        }
        Ok(owner)
    }

    async fn topic(&mut self, owner: &str, name: &str) -> Result<Arc<Topic>> {
        let owner = self.topics_owner(Permission::ReadTopics, owner, "GetTopicAttributes", name)?;
        let name = Topic::name_in(name, &owner)?;
        let missing = || Failure::new("no-such-topic", format!("There is no topic {name}."));
        self.txn.topic(&owner, name).await?.ok_or_else(missing)
    }

    fn check_confidential(&self, url: &str) -> Result<()> {
        if self.request.is_confidential || !has_password(url) {
            Ok(())
        } else {
            Err(Failure::invalid("A topic whose endpoint has a password needs a request over HTTPS."))
        }
    }

    fn describe_topic(&self, topic: &Topic) -> Result<topics::Topic> {
        let mut attributes = topic.settings.clone();
        if let Some(sealed) = &topic.endpoint {
            let url = self.shared.engine.secrets().reveal(sealed)?;
            self.check_confidential(url.expose())?;
            if has_password(url.expose()) {
                let name = format!("password of topic {}", topic.name);
                self.transcript.disclose(format!("user {}", topic.owner), name, url.expose());
            }
            attributes.insert(ENDPOINT.into(), url.expose().into());
        }
        Ok(topics::Topic {
            name: topic.name.clone(),
            arn: Topic::arn(&self.shared.region, &topic.owner, &topic.name),
            attributes: attributes.into_iter().map(|(name, value)| Field { name, value }).collect(),
        })
    }
}

impl topics::Host for Host {
    async fn set_topic(&mut self, owner: String, name: String, attributes: Vec<Field>) -> Result<String> {
        let exists = match (UserId::new(&owner), name.trim().rsplit(':').next()) {
            (Ok(id), Some(name)) if self.request.caller.has_account(&id) => {
                self.txn.topic(&id, name).await?.is_some()
            }
            _ => false,
        };
        let action = if exists { "SetTopicAttributes" } else { "CreateTopic" };
        let owner = self.topics_owner(Permission::WriteTopics, &owner, action, &name)?;
        let name = Topic::name_in(&name, &owner)?;
        let mut settings = BTreeMap::new();
        for Field { name, value } in attributes {
            self.touch_record(name.len() + value.len())?;
            Invalid::unless(!settings.contains_key(&name), || {
                format!("the attribute {name:.64?} is given twice")
            })?;
            settings.insert(name, value);
        }
        // No topic has a policy, so taking it away succeeds.
        settings.retain(|name, value| name != "Policy" || !value.is_empty());
        let url = settings.remove(ENDPOINT).map(|url| url.trim().to_owned()).filter(|url| !url.is_empty());
        self.check_confidential(url.as_deref().unwrap_or_default())?;
        Endpoint::check(url.as_deref(), &settings, &self.shared.egress_policy)?;
        self.txn.save_topic(&owner, name, url.map(Secret::new).as_ref(), settings).await?;
        Ok(Topic::arn(&self.shared.region, &owner, name))
    }

    async fn find_topic(&mut self, owner: String, name: String) -> Result<topics::Topic> {
        let topic = self.topic(&owner, &name).await?;
        self.describe_topic(&topic)
    }

    async fn list_topics(&mut self, owner: String) -> Result<Vec<topics::Topic>> {
        let owner = self.topics_owner(Permission::ReadTopics, &owner, "ListTopics", "*")?;
        self.txn.topics_of(&owner).await?.iter().map(|topic| self.describe_topic(topic)).collect()
    }

    async fn topic_status(&mut self, owner: String, name: String) -> Result<types::QueueStatus> {
        let queue = self.topic(&owner, &name).await?.queue;
        Ok(self.shared.engine.outbox().queue_status(queue).await?.into())
    }

    async fn delete_topic(&mut self, owner: String, name: String) -> Result<()> {
        let owner = self.topics_owner(Permission::WriteTopics, &owner, "DeleteTopic", &name)?;
        Ok(self.txn.delete_topic(&owner, Topic::name_in(&name, &owner)?).await?)
    }
}
