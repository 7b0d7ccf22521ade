//! An ordinary user, made and managed over the admin API as a provider would.

use std::ops::Deref;

use super::{Client, Server};

#[derive(Clone)]
pub struct Customer {
    pub id: String,
    client: Client,
    root: Client,
}

impl Server {
    /// A new user who owns an empty bucket called `name`.
    pub fn customer(&self, name: &str) -> Customer {
        let user = self.root().put(&format!("/?ostor-users&emailAddress={name}@example.com")).ok().json();
        let key = |field: &str| user["AWSAccessKeys"][0][field].as_str().unwrap();
        let client = self.anonymous().with_keys(key("AWSAccessKeyId"), key("AWSSecretAccessKey"));
        client.put(&format!("/{name}")).ok();
        Customer { id: user["UserId"].as_str().unwrap().into(), client, root: self.root() }
    }
}

impl Customer {
    pub fn set_quota_gb(&self, gigabytes: u64) {
        self.root.put(&format!("/?ostor-quotas&id={}&quota-size={gigabytes}", self.id)).ok();
    }

    /// `limits` is in ostor's words, such as `ops&default=60`.
    pub fn set_limits(&self, limits: &str) {
        self.root.put(&format!("/?ostor-limits&id={}&{limits}", self.id)).ok();
    }
}

impl Deref for Customer {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}
