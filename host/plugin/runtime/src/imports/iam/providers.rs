//! OpenID Connect providers.

use weirgate_model::iam::{Kind, Provider};

use super::access::{Action, Authority};
use super::records::Record;
use super::{Host, no_such};
use crate::Result;
use crate::imports::milliseconds;
use crate::imports::weirgate::plugin::iam;

pub(super) fn show(provider: &Provider) -> iam::Provider {
    iam::Provider {
        arn: provider.arn(),
        url: provider.url.clone(),
        client_ids: provider.client_ids.clone(),
        thumbprints: provider.thumbprints.clone(),
        created: milliseconds(provider.created),
    }
}

impl Host {
    pub(super) async fn add_provider(
        &mut self,
        url: String,
        client_ids: Vec<String>,
        thumbprints: Vec<String>,
    ) -> Result<Provider> {
        let resource = format!("oidc-provider/{:.255}", Provider::name_of(&url));
        let authority = self.permit_iam(&Action::on(Kind::Provider, "Create*"), &resource, None).await?;
        let maker = self.customer_record()?;
        let provider = Provider {
            namespace: String::new(),
            url,
            client_ids,
            thumbprints,
            created: self.shared.engine.now(),
            owner: None,
            tags: Default::default(),
        };
        Ok(self.txn.create_provider(provider, &maker, authority == Authority::Own).await?)
    }

    /// `action` is as for [`Action::on`].
    pub(super) async fn provider(&mut self, arn: &str, action: &str) -> Result<Provider> {
        match self.record(Kind::Provider, arn, Action::on(Kind::Provider, action)).await? {
            Record::Provider(provider) => Ok(provider),
            _ => Err(no_such("provider", arn)),
        }
    }

    pub(super) async fn edit_provider(
        &mut self,
        arn: &str,
        action: &str,
        change: impl FnOnce(&mut Provider) -> Result<()>,
    ) -> Result<()> {
        let mut provider = self.provider(arn, action).await?;
        change(&mut provider)?;
        self.save(Record::Provider(provider)).await
    }
}
