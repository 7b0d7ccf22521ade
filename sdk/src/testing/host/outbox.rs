//! Replication and topics are kept as they are given. Nothing is checked or delivered.

use crate::QueueStatus;

const IDLE: QueueStatus = QueueStatus { backlog: 0, refused: 0, oldest: None, last_error: None };

pub mod replication {
    use std::collections::BTreeSet;

    use crate::Result;
    use crate::replication::{Destination, Setup};
    use crate::testing::world::granted;

    /// Needs `replication:read`.
    pub fn get_replication(bucket: &str) -> Result<Option<Setup>> {
        granted("replication:read", |data| data.bucket(bucket).map(|_| data.replication.get(bucket).cloned()))
    }

    /// Without a site, an earlier one stays. Needs `replication:write`.
    pub fn set_replication(bucket: &str, setup: &Setup) -> Result<()> {
        granted("replication:write", |data| {
            data.bucket(bucket)?;
            let site = setup.site.clone().or_else(|| data.replication.get(bucket)?.site.clone());
            data.replication.insert(bucket.to_owned(), Setup { site, ..setup.clone() });
            Ok(())
        })
    }

    /// Needs `replication:write`.
    pub fn delete_replication(bucket: &str) -> Result<()> {
        granted("replication:write", |data| {
            data.bucket(bucket)?;
            data.replication.remove(bucket);
            Ok(())
        })
    }

    /// Needs `replication:read`.
    pub fn list_destinations(bucket: &str) -> Result<Vec<Destination>> {
        let rules = get_replication(bucket)?.into_iter().flat_map(|setup| setup.rules);
        let buckets: BTreeSet<_> = rules.map(|rule| rule.bucket).collect();
        Ok(buckets
            .into_iter()
            .map(|bucket| Destination { bucket, copying_existing: false, queue: super::IDLE })
            .collect())
    }
}

pub mod topics {
    use crate::testing::world::granted;
    use crate::topics::Topic;
    use crate::{Error, Field, QueueStatus, Result};

    fn place(owner: &str, name: &str) -> (String, String) {
        (owner.to_owned(), name.rsplit(':').next().unwrap_or(name).to_owned())
    }

    /// Creates the topic or replaces its attributes, and gives its ARN. Needs `topics:write`.
    pub fn set_topic(owner: &str, name: &str, attributes: &[Field]) -> Result<String> {
        let (owner, name) = place(owner, name);
        let arn = format!("arn:aws:sns:default::{name}");
        let topic = Topic { name: name.clone(), arn: arn.clone(), attributes: attributes.to_vec() };
        granted("topics:write", |data| Ok(data.topics.insert((owner, name), topic))).map(|_| arn)
    }

    /// Needs `topics:read`.
    pub fn find_topic(owner: &str, name: &str) -> Result<Topic> {
        let found = granted("topics:read", |data| Ok(data.topics.get(&place(owner, name)).cloned()))?;
        found.ok_or_else(|| Error::new("no-such-topic", format!("There is no topic {name}.")))
    }

    /// All of them, by name. Needs `topics:read`.
    pub fn list_topics(owner: &str) -> Result<Vec<Topic>> {
        granted("topics:read", |data| {
            Ok(data
                .topics
                .iter()
                .filter(|((whose, _), _)| whose == owner)
                .map(|(_, topic)| topic.clone())
                .collect())
        })
    }

    /// Needs `topics:read`.
    pub fn topic_status(owner: &str, name: &str) -> Result<QueueStatus> {
        find_topic(owner, name).map(|_| super::IDLE)
    }

    /// Needs `topics:write`.
    pub fn delete_topic(owner: &str, name: &str) -> Result<()> {
        granted("topics:write", |data| Ok(data.topics.remove(&place(owner, name)))).map(drop)
    }
}
