//! The interface `iam`.

use weirgate_auth::policy;
use weirgate_model::bounds;
use weirgate_model::iam::{Kind, Provider, Role, UserRef};

use super::access::{Action, Authority};
use super::records::Record;
use super::{Field, Host, checked, no_such, providers, show};
use crate::imports::weirgate::plugin::iam::{self, Holder, RolePage};
use crate::imports::weirgate::plugin::principals::{self, Draft};
use crate::imports::{last_if_more, milliseconds, with_lookahead};
use crate::{Failure, Result};

impl Host {
    async fn role(&mut self, name: &str, action: &str) -> Result<Role> {
        as_role(self.record(Kind::Role, name, Action::on(Kind::Role, action)).await?)
    }
}

fn as_role(record: Record) -> Result<Role> {
    if let Record::Role(role) = record { Ok(role) } else { Err(no_such("role", "of this name")) }
}

fn split(holder: &Holder) -> (Kind, &str) {
    match holder {
        Holder::User(name) => (Kind::User, name),
        Holder::Role(name) => (Kind::Role, name),
    }
}

impl iam::Host for Host {
    async fn create_role(
        &mut self,
        name: String,
        path: String,
        trust_policy: String,
        description: Option<String>,
        max_session_seconds: Option<u64>,
    ) -> Result<iam::Role> {
        let draft = Draft {
            kind: principals::Kind::Role,
            name,
            path,
            description,
            document: Some(trust_policy),
            boundary: None,
            max_session_seconds,
            tags: Vec::new(),
        };
        Ok(show_role(&as_role(self.create_record(draft).await?)?))
    }

    async fn get_role(&mut self, name: String) -> Result<iam::Role> {
        Ok(show_role(&self.role(&name, "GetRole").await?))
    }

    async fn list_roles(
        &mut self,
        path_prefix: String,
        after: Option<String>,
        limit: u32,
    ) -> Result<RolePage> {
        let authority = self.permit_iam(&Action::on(Kind::Role, "ListRoles"), "role/", None).await?;
        let customer = UserRef::to(&*self.customer_record()?);
        let limit = limit.min(bounds::ROLES_IN_PAGE);
        let keep = |role: &Role| {
            role.path.starts_with(&path_prefix) && (authority == Authority::Account || role.owner == customer)
        };
        let mut roles = self.txn.roles(&customer, after.as_deref(), with_lookahead(limit), &keep).await?;
        let next = last_if_more(&mut roles, limit).map(|role| role.name.clone());
        Ok(RolePage { roles: roles.iter().map(show_role).collect(), next })
    }

    async fn update_role(
        &mut self,
        name: String,
        description: Option<String>,
        seconds: Option<u64>,
    ) -> Result<()> {
        let mut role = self.role(&name, "UpdateRole").await?;
        role.description = description.unwrap_or(role.description);
        role.max_session_seconds = seconds.unwrap_or(role.max_session_seconds);
        self.save(Record::Role(role)).await
    }

    async fn set_trust_policy(&mut self, name: String, document: String) -> Result<()> {
        let mut role = self.role(&name, "UpdateAssumeRolePolicy").await?;
        role.trust_policy = checked(policy::Kind::Trust, &document)?;
        role.trust_written = self.shared.engine.format().date_of_policy().await?;
        self.save(Record::Role(role)).await
    }

    async fn delete_role(&mut self, name: String) -> Result<()> {
        let role = self.role(&name, "DeleteRole").await?;
        Ok(self.txn.delete_role(&role).await?)
    }

    async fn tag_role(&mut self, name: String, tags: Vec<Field>) -> Result<()> {
        self.add_tags(Kind::Role, &name, &tags).await
    }

    async fn untag_role(&mut self, name: String, tag_names: Vec<String>) -> Result<()> {
        self.remove_tags(Kind::Role, &name, &tag_names).await
    }

    async fn list_role_tags(&mut self, name: String) -> Result<Vec<Field>> {
        self.tags_of(Kind::Role, &name).await
    }

    async fn put_policy(&mut self, holder: Holder, name: String, document: String) -> Result<()> {
        let (kind, holder) = split(&holder);
        self.set_inline_policy(kind, holder, &name, Some(&document)).await
    }

    async fn get_policy(&mut self, holder: Holder, name: String) -> Result<String> {
        let (kind, holder) = split(&holder);
        self.inline_policy(kind, holder, &name).await
    }

    async fn list_policies(&mut self, holder: Holder) -> Result<Vec<String>> {
        let (kind, holder) = split(&holder);
        Ok(self.inline_policies(kind, holder, "List*Policies").await?.0.into_keys().collect())
    }

    async fn delete_policy(&mut self, holder: Holder, name: String) -> Result<()> {
        let (kind, holder) = split(&holder);
        self.set_inline_policy(kind, holder, &name, None).await
    }

    async fn create_provider(
        &mut self,
        url: String,
        client_ids: Vec<String>,
        thumbprints: Vec<String>,
    ) -> Result<iam::Provider> {
        Ok(providers::show(&self.add_provider(url, client_ids, thumbprints).await?))
    }

    async fn get_provider(&mut self, arn: String) -> Result<iam::Provider> {
        Ok(providers::show(&self.provider(&arn, "Get*").await?))
    }

    async fn list_providers(&mut self) -> Result<Vec<String>> {
        let authority =
            self.permit_iam(&Action::on(Kind::Provider, "List*s"), "oidc-provider/", None).await?;
        let mut all = self.txn.providers(&UserRef::to(&*self.customer_record()?)).await?;
        all.retain(|provider| authority == Authority::Account || provider.owner.is_some());
        Ok(all.iter().map(Provider::arn).collect())
    }

    async fn add_client_id(&mut self, arn: String, client_id: String) -> Result<()> {
        self.edit_provider(&arn, "AddClientIDTo*", |provider| {
            if !provider.client_ids.contains(&client_id) {
                provider.client_ids.push(client_id);
            }
            Ok(())
        })
        .await
    }

    async fn remove_client_id(&mut self, arn: String, client_id: String) -> Result<()> {
        self.edit_provider(&arn, "RemoveClientIDFrom*", |provider| {
            let had_some = !provider.client_ids.is_empty();
            provider.client_ids.retain(|each| *each != client_id);
            if had_some && provider.client_ids.is_empty() {
                Err(Failure::invalid(
                    "Without its last client id the provider would accept every audience. Add another first.",
                ))
            } else {
                Ok(())
            }
        })
        .await
    }

    async fn set_thumbprints(&mut self, arn: String, thumbprints: Vec<String>) -> Result<()> {
        self.edit_provider(&arn, "Update*Thumbprint", |provider| {
            provider.thumbprints = thumbprints;
            Ok(())
        })
        .await
    }

    async fn delete_provider(&mut self, arn: String) -> Result<()> {
        let provider = self.provider(&arn, "Delete*").await?;
        self.txn.delete_provider(&provider);
        Ok(())
    }
}

fn show_role(role: &Role) -> iam::Role {
    iam::Role {
        id: role.id.clone(),
        name: role.name.clone(),
        path: role.path.clone(),
        arn: role.arn(),
        description: role.description.clone(),
        created: milliseconds(role.created),
        max_session_seconds: role.max_session_seconds,
        trust_policy: role.trust_policy.to_string(),
        tags: show::tags(&role.tags),
    }
}
