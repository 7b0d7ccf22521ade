//! The addresses and certificate files that the operator lets a customer's endpoint use.

use std::net::IpAddr;
use std::path::PathBuf;

use http::Uri;
use weirgate_model::{Invalid, bounds};

use crate::{EgressError, EgressGuard, Origin, Trust};

#[derive(Clone, Debug, Default)]
pub struct EgressPolicy {
    pub guard: EgressGuard,
    /// The only folder in which a topic's `ca-location` may be.
    pub ca_dir: Option<PathBuf>,
}

impl EgressPolicy {
    /// The URL of an S3 endpoint as it is stored. One without a scheme is HTTPS.
    pub fn site_url(&self, text: &str) -> Result<String, Invalid> {
        let text = text.trim().trim_end_matches('/');
        let url = if text.contains("://") { text.to_owned() } else { format!("https://{text}") };
        let parsed = url.parse::<Uri>().ok().filter(|parsed| {
            parsed.path() == "/" && !url.contains(['?', '#']) && url.len() <= bounds::ENDPOINT_BYTES
        });
        let origin = parsed.as_ref().and_then(Origin::of).filter(|origin| !origin.host.is_empty());
        let origin = origin.ok_or_else(|| {
            Invalid(
                "the endpoint must look like https://s3.example.com:443, with no path and no user name"
                    .into(),
            )
        })?;
        self.check_host(&origin.host)?;
        Ok(url.to_ascii_lowercase())
    }

    /// Refuses a literal address that the guard would never permit. A name is checked at each connection.
    pub(crate) fn check_host(&self, host: &str) -> Result<(), Invalid> {
        let address = host.trim_matches(['[', ']']).parse::<IpAddr>().ok();
        Invalid::unless(address.is_none_or(|address| self.guard.permits(address)), || {
            EgressError::Refused(host.to_owned()).to_string()
        })
    }

    /// `location` is a name in the folder, or a whole path that leads into it.
    pub(crate) fn authorities(&self, location: &str) -> Result<Trust, Invalid> {
        let folder = self.ca_dir.as_ref().and_then(|folder| folder.canonicalize().ok());
        let folder =
            folder.ok_or_else(|| Invalid("ca-location needs a gateway that has a --ca-dir".into()))?;
        // Every failure has the same message, so that a customer cannot probe for files outside the folder.
        let file = folder
            .join(location)
            .canonicalize()
            .ok()
            .filter(|file| file.starts_with(&folder) && file.is_file());
        let pem = file.and_then(|file| std::fs::read(file).ok());
        let pem =
            pem.ok_or_else(|| Invalid("ca-location must name a file in the gateway's --ca-dir".into()))?;
        Trust::only(&pem).map_err(|cause| Invalid(format!("ca-location cannot be used: {cause}")))
    }
}
