use serde::Serialize;
use weirgate_sdk::Result;
use weirgate_sdk::users::{KeyHolder, User};

#[derive(Serialize)]
pub struct Account {
    #[serde(rename = "Name")]
    name: String,
    #[serde(rename = "AWSAccessKeys")]
    keys: Vec<KeyPair>,
}

#[derive(Serialize)]
pub struct KeyPair {
    #[serde(rename = "AWSAccessKeyId")]
    access_key: String,
    #[serde(rename = "AWSSecretAccessKey")]
    secret_key: String,
}

impl Account {
    pub fn of(user: &User, name: String) -> Result<Self> {
        Ok(Self { keys: key_pairs(user, &KeyHolder::Account(name.clone()))?, name })
    }
}

pub fn keys_of(user: &User, holder: &KeyHolder) -> impl Iterator<Item = String> {
    user.keys().into_iter().filter(move |key| key.holder == *holder).map(|key| key.access_key)
}

pub fn key_pairs(user: &User, holder: &KeyHolder) -> Result<Vec<KeyPair>> {
    keys_of(user, holder)
        .map(|key| Ok(KeyPair { secret_key: user.secret_key(&key)?, access_key: key }))
        .collect()
}
