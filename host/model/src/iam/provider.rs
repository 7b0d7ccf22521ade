use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{PrincipalTags, UserRef, arn, is_legible};
use crate::audit::Described;
use crate::{Invalid, Record, Since, Timestamp, bounds};

/// An OpenID Connect provider whose tokens an account's roles may trust.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Provider {
    /// What its ARN has for an account.
    pub namespace: String,
    /// What its tokens give as their issuer.
    pub url: String,
    /// The applications whose tokens are accepted. Without any, a trust policy needs a condition.
    pub client_ids: Vec<String>,
    /// SHA-1 fingerprints of the certificates that may sign. Without any, every published key may.
    pub thumbprints: Vec<String>,
    pub created: Timestamp,
    /// The one customer whose roles it serves. Without one, it serves all the roles of its tenant.
    #[serde(with = "Since::<2>")]
    pub owner: Option<UserRef>,
    #[serde(with = "Since::<2>")]
    pub tags: PrincipalTags,
}

impl Record for Provider {}

impl Provider {
    /// What ARNs and condition keys call an issuer: its URL without the scheme.
    pub fn name_of(url: &str) -> &str {
        url.split_once("://").map_or(url, |(_, rest)| rest).trim_end_matches('/')
    }

    pub fn name(&self) -> &str {
        Self::name_of(&self.url)
    }

    pub fn arn(&self) -> String {
        arn(&self.namespace, "oidc-provider", self.name())
    }

    pub fn is_issuer(&self, url: &str) -> bool {
        self.url.trim_end_matches('/') == url.trim_end_matches('/')
    }

    /// The rules that every stored provider obeys.
    pub fn check(&self) -> Result<(), Invalid> {
        let url = &self.url;
        let longest = bounds::PROVIDER_TEXT_BYTES;
        let is_url = (url.starts_with("https://") || url.starts_with("http://"))
            && url.len() <= longest
            && self.name().starts_with(|first: char| first.is_ascii_alphanumeric() || first == '[')
            && url.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._~:/[]%+=,".contains(&byte));
        Invalid::unless(is_url, || {
            format!("a provider's URL is http or https, has no user name or query, and up to {longest} bytes")
        })?;
        let clients = bounds::CLIENT_IDS;
        let prints = bounds::THUMBPRINTS;
        Invalid::unless(self.client_ids.len() <= clients && self.thumbprints.len() <= prints, || {
            format!("a provider has at most {clients} client ids and {prints} thumbprints")
        })?;
        let is_client = |id: &String| (1..=longest).contains(&id.len()) && is_legible(id);
        Invalid::unless(self.client_ids.iter().all(is_client), || {
            format!("a client id has 1 to {longest} bytes, and no control characters")
        })?;
        let is_print =
            |text: &String| text.len() == 40 && text.bytes().all(|byte| byte.is_ascii_alphanumeric());
        Invalid::unless(self.thumbprints.iter().all(is_print), || {
            "a thumbprint is the 40 digits of a SHA-1 fingerprint, without colons".into()
        })
    }
}

impl Described for Provider {
    fn title(&self) -> String {
        format!("provider {}", self.arn())
    }

    fn fields(&self) -> BTreeMap<String, String> {
        let mut fields = BTreeMap::from([
            ("url".into(), self.url.clone()),
            ("client ids".into(), format!("{:?}", self.client_ids)),
            ("thumbprints".into(), format!("{:?}", self.thumbprints)),
        ]);
        fields.extend(self.tags.described());
        fields
    }
}
