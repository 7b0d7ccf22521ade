//! Roles, identity policies and identity providers.

mod access;
mod edits;

use std::sync::Arc;

use weirgate_auth::policy::{Kind, Policy};
use weirgate_engine::random;
use weirgate_model::bounds;
use weirgate_model::iam::{PrincipalTags, Provider, Role, UserRef, check_name};

use super::weirgate::plugin::iam::{self, Holder, RolePage};
use super::{Field, Host, last_if_more, milliseconds, with_lookahead};
use crate::{Failure, Result};
use access::{OIDC_PROVIDER, ROLES, no_such};

impl iam::Host for Host {
    async fn create_role(
        &mut self,
        name: String,
        path: String,
        trust_policy: String,
        description: Option<String>,
        max_session_seconds: Option<u64>,
    ) -> Result<iam::Role> {
        self.permit_iam(ROLES, "CreateRole", &format!("role{path:.512}{name:.255}"), &|_| Vec::new())?;
        let owner =
            self.request.caller.user().ok_or_else(|| Failure::denied("A role needs a user to own it."))?;
        let role = Role {
            id: format!("AROA{}", random::text(random::UPPER_CASE_AND_DIGITS, 17)),
            name,
            path,
            owner: UserRef::to(owner),
            description: description.unwrap_or_default(),
            created: self.shared.engine.now(),
            max_session_seconds: max_session_seconds.unwrap_or(bounds::USUAL_SESSION_SECONDS),
            trust_policy: checked(Kind::Trust, &trust_policy)?,
            policies: Default::default(),
            tags: Default::default(),
        };
        role.check()?;
        if self.txn.role(role.tenant(), &role.name).await?.is_some() {
            return Err(Failure::new("entity-exists", format!("There is a role {} already.", role.name)));
        }
        if !self.txn.has_room_for_role(role.tenant()).await? {
            return Err(Failure::new("too-many", format!("A tenant has at most {} roles.", bounds::ROLES)));
        }
        self.save_role(&role).map(|()| show_role(&role))
    }

    async fn get_role(&mut self, name: String) -> Result<iam::Role> {
        Ok(show_role(&*self.role_for("GetRole", &name).await?))
    }

    async fn list_roles(
        &mut self,
        path_prefix: String,
        after: Option<String>,
        limit: u32,
    ) -> Result<RolePage> {
        self.permit_iam(ROLES, "ListRoles", "role/", &|_| Vec::new())?;
        let limit = limit.min(bounds::ROLES_IN_PAGE);
        let keep = |role: &Role| role.path.starts_with(&path_prefix).then(|| show_role(role));
        let mut roles = self.txn.roles(&self.tenant(), after.as_deref(), with_lookahead(limit), keep).await?;
        let next = last_if_more(&mut roles, limit).map(|role| role.name.clone());
        Ok(RolePage { roles, next })
    }

    async fn update_role(
        &mut self,
        name: String,
        description: Option<String>,
        seconds: Option<u64>,
    ) -> Result<()> {
        self.edit_role("UpdateRole", &name, |role| {
            role.description = description.unwrap_or_else(|| role.description.clone());
            role.max_session_seconds = seconds.unwrap_or(role.max_session_seconds);
            Ok(())
        })
        .await
    }

    async fn set_trust_policy(&mut self, name: String, document: String) -> Result<()> {
        let change = |role: &mut Role| checked(Kind::Trust, &document).map(|text| role.trust_policy = text);
        self.edit_role("UpdateAssumeRolePolicy", &name, change).await
    }

    async fn delete_role(&mut self, name: String) -> Result<()> {
        let role = self.role_for("DeleteRole", &name).await?;
        if !role.policies.0.is_empty() {
            return Err(Failure::new("role-in-use", "The role has policies. Delete them first."));
        }
        self.txn.delete_role(&role);
        Ok(())
    }

    async fn tag_role(&mut self, name: String, tags: Vec<Field>) -> Result<()> {
        let pairs = tags.iter().map(|tag| (tag.name.as_str(), tag.value.as_str()));
        let tags = PrincipalTags::new(pairs)?;
        self.edit_role("TagRole", &name, |role| Ok(role.tags.merge(tags)?)).await
    }

    async fn untag_role(&mut self, name: String, tag_names: Vec<String>) -> Result<()> {
        self.edit_role("UntagRole", &name, |role| {
            tag_names.iter().for_each(|name| role.tags.remove(name));
            Ok(())
        })
        .await
    }

    async fn list_role_tags(&mut self, name: String) -> Result<Vec<Field>> {
        Ok(show_tags(&self.role_for("ListRoleTags", &name).await?.tags))
    }

    async fn put_policy(&mut self, holder: Holder, name: String, document: String) -> Result<()> {
        self.edit_policies("Put", &holder, |policies| {
            check_name("a policy's name", &name, 1, bounds::POLICY_NAME_BYTES)?;
            policies.0.insert(name, checked(Kind::Identity, &document)?);
            policies.check_size().map_err(|why| Failure { name: "too-many".into(), ..why.into() })
        })
        .await
    }

    async fn get_policy(&mut self, holder: Holder, name: String) -> Result<String> {
        let policies = self.policies("Get", &holder, "Policy").await?;
        policies.0.get(&name).map(|text| text.to_string()).ok_or_else(|| no_such("policy", &name))
    }

    async fn list_policies(&mut self, holder: Holder) -> Result<Vec<String>> {
        Ok(self.policies("List", &holder, "Policies").await?.0.into_keys().collect())
    }

    async fn delete_policy(&mut self, holder: Holder, name: String) -> Result<()> {
        self.edit_policies("Delete", &holder, |policies| {
            policies.0.remove(&name).map(drop).ok_or_else(|| no_such("policy", &name))
        })
        .await
    }

    async fn create_provider(
        &mut self,
        url: String,
        client_ids: Vec<String>,
        thumbprints: Vec<String>,
    ) -> Result<iam::Provider> {
        let resource = format!("oidc-provider/{:.255}", Provider::name_of(&url));
        self.permit_iam(OIDC_PROVIDER, "CreateOpenIDConnectProvider", &resource, &|_| Vec::new())?;
        let tenant = self.tenant();
        let created = self.shared.engine.now();
        let provider = Provider { tenant, url, client_ids, thumbprints, created };
        provider.check()?;
        if self.txn.provider(&provider.tenant, provider.name()).await?.is_some() {
            return Err(Failure::new(
                "entity-exists",
                format!("There is a provider {} already.", provider.name()),
            ));
        }
        if self.txn.providers(&provider.tenant).await?.len() >= bounds::PROVIDERS {
            return Err(Failure::new(
                "too-many",
                format!("A tenant has at most {} providers.", bounds::PROVIDERS),
            ));
        }
        self.save_provider(&provider).map(|()| show_provider(&provider))
    }

    async fn get_provider(&mut self, arn: String) -> Result<iam::Provider> {
        Ok(show_provider(&*self.provider_for("GetOpenIDConnectProvider", &arn).await?))
    }

    async fn list_providers(&mut self) -> Result<Vec<String>> {
        self.permit_iam(OIDC_PROVIDER, "ListOpenIDConnectProviders", "oidc-provider/", &|_| Vec::new())?;
        Ok(self.txn.providers(&self.tenant()).await?.iter().map(Provider::arn).collect())
    }

    async fn add_client_id(&mut self, arn: String, client_id: String) -> Result<()> {
        self.edit_provider("AddClientIDToOpenIDConnectProvider", &arn, |provider| {
            if !provider.client_ids.contains(&client_id) {
                provider.client_ids.push(client_id);
            }
            Ok(())
        })
        .await
    }

    async fn remove_client_id(&mut self, arn: String, client_id: String) -> Result<()> {
        self.edit_provider("RemoveClientIDFromOpenIDConnectProvider", &arn, |provider| {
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
        self.edit_provider("UpdateOpenIDConnectProviderThumbprint", &arn, |provider| {
            provider.thumbprints = thumbprints;
            Ok(())
        })
        .await
    }

    async fn delete_provider(&mut self, arn: String) -> Result<()> {
        let provider = self.provider_for("DeleteOpenIDConnectProvider", &arn).await?;
        self.txn.delete_provider(&provider);
        Ok(())
    }
}

fn checked(kind: Kind, document: &str) -> Result<Arc<str>> {
    let document = weirgate_model::text::strip_bom(document);
    Policy::parse(kind, document).map_err(|why| Failure { name: "invalid-policy".into(), ..why.into() })?;
    Ok(document.into())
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
        tags: show_tags(&role.tags),
    }
}

fn show_tags(tags: &PrincipalTags) -> Vec<Field> {
    tags.pairs().map(|(name, value)| Field { name: name.into(), value: value.into() }).collect()
}

fn show_provider(provider: &Provider) -> iam::Provider {
    iam::Provider {
        arn: provider.arn(),
        url: provider.url.clone(),
        client_ids: provider.client_ids.clone(),
        thumbprints: provider.thumbprints.clone(),
        created: milliseconds(provider.created),
    }
}
