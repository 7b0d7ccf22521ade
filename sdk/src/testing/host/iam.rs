//! There is one tenant, and policies are kept but not read.

use std::collections::BTreeMap;

use crate::iam::{Holder, Provider, Role, RolePage};
use crate::testing::world::{Data, granted, page, with};
use crate::{Error, Field, Result};

type Policies = BTreeMap<String, String>;

#[derive(Clone, Default)]
pub struct IamData {
    /// By name, in lower case.
    roles: BTreeMap<String, (Role, Policies)>,
    user_policies: BTreeMap<String, Policies>,
    providers: BTreeMap<String, Provider>,
}

fn no_such(name: &str) -> Error {
    Error::new("no-such-entity", format!("There is no {name}."))
}

fn vacant<T>(map: &BTreeMap<String, T>, key: &str) -> Result<()> {
    map.get(key).map_or(Ok(()), |_| Err(Error::new("entity-exists", format!("There is a {key} already."))))
}

fn role<'a>(data: &'a mut Data, name: &str) -> Result<&'a mut (Role, Policies)> {
    data.iam.roles.get_mut(&name.to_ascii_lowercase()).ok_or_else(|| no_such(name))
}

fn edit_role(name: &str, change: impl FnOnce(&mut Role)) -> Result<()> {
    granted("iam:write", |data| role(data, name).map(|(role, _)| change(role)))
}

fn policies<'a>(data: &'a mut Data, holder: &Holder) -> Result<&'a mut Policies> {
    match holder {
        Holder::Role(name) => Ok(&mut role(data, name)?.1),
        Holder::User(id) if !data.users.contains_key(id) => Err(no_such(id)),
        Holder::User(id) => Ok(data.iam.user_policies.entry(id.clone()).or_default()),
    }
}

fn edit_provider(arn: &str, change: impl FnOnce(&mut Provider)) -> Result<()> {
    granted("iam:write", |data| data.iam.providers.get_mut(arn).map(change).ok_or_else(|| no_such(arn)))
}

/// The caller becomes its owner.
pub fn create_role(
    name: &str,
    path: &str,
    trust_policy: &str,
    description: Option<&str>,
    max_session_seconds: Option<u64>,
) -> Result<Role> {
    let created = with(|world| world.now);
    granted("iam:write", |data| {
        vacant(&data.iam.roles, &name.to_ascii_lowercase())?;
        data.serial += 1;
        let role = Role {
            id: format!("AROA{:017}", data.serial),
            name: name.into(),
            path: path.into(),
            arn: format!("arn:aws:iam:::role{path}{name}"),
            description: description.unwrap_or_default().into(),
            created,
            max_session_seconds: max_session_seconds.unwrap_or(3600),
            trust_policy: trust_policy.into(),
            tags: Vec::new(),
        };
        data.iam.roles.insert(name.to_ascii_lowercase(), (role.clone(), Policies::new()));
        Ok(role)
    })
}

/// The role of this name, in any letter case.
pub fn get_role(name: &str) -> Result<Role> {
    granted("iam:read", |data| Ok(role(data, name)?.0.clone()))
}

/// A page of at most 100, in order of name.
pub fn list_roles(path_prefix: &str, after: Option<&str>, limit: u32) -> Result<RolePage> {
    granted("iam:read", |data| {
        let roles = data.iam.roles.iter().filter(|(_, (role, _))| role.path.starts_with(path_prefix));
        let (roles, next) =
            page(roles.map(|(key, (role, _))| (key.clone(), role.clone())), after, limit.min(100));
        Ok(RolePage { roles, next })
    })
}

/// What is not given stays.
pub fn update_role(name: &str, description: Option<&str>, max_session_seconds: Option<u64>) -> Result<()> {
    edit_role(name, |role| {
        role.description = description.unwrap_or(&role.description).into();
        role.max_session_seconds = max_session_seconds.unwrap_or(role.max_session_seconds);
    })
}

/// Says who may assume the role.
pub fn set_trust_policy(name: &str, document: &str) -> Result<()> {
    edit_role(name, |role| role.trust_policy = document.into())
}

/// Ends its sessions. It must have no policies.
pub fn delete_role(name: &str) -> Result<()> {
    granted("iam:write", |data| {
        if !role(data, name)?.1.is_empty() {
            return Err(Error::new("role-in-use", "The role has policies. Delete them first."));
        }
        data.iam.roles.remove(&name.to_ascii_lowercase());
        Ok(())
    })
}

/// The names that are given lose their earlier values.
pub fn tag_role(name: &str, tags: &[Field]) -> Result<()> {
    edit_role(name, |role| {
        role.tags.retain(|old| tags.iter().all(|new| new.name != old.name));
        role.tags.extend_from_slice(tags);
        role.tags.sort_by_key(|tag| (tag.name.clone(), tag.value.clone()));
    })
}

/// Removes every value of these names.
pub fn untag_role(name: &str, tag_names: &[String]) -> Result<()> {
    edit_role(name, |role| role.tags.retain(|tag| !tag_names.contains(&tag.name)))
}

/// A name that has several values comes once for each.
pub fn list_role_tags(name: &str) -> Result<Vec<Field>> {
    get_role(name).map(|role| role.tags)
}

/// Replaces one of the same name.
pub fn put_policy(holder: &Holder, name: &str, document: &str) -> Result<()> {
    granted("iam:write", |data| {
        policies(data, holder).map(|all| _ = all.insert(name.into(), document.into()))
    })
}

/// The policy's text.
pub fn get_policy(holder: &Holder, name: &str) -> Result<String> {
    granted("iam:read", |data| policies(data, holder)?.get(name).cloned().ok_or_else(|| no_such(name)))
}

/// The names, in order.
pub fn list_policies(holder: &Holder) -> Result<Vec<String>> {
    granted("iam:read", |data| Ok(policies(data, holder)?.keys().cloned().collect()))
}

/// It holds for sessions that have begun, too.
pub fn delete_policy(holder: &Holder, name: &str) -> Result<()> {
    granted("iam:write", |data| policies(data, holder)?.remove(name).map(drop).ok_or_else(|| no_such(name)))
}

/// The provider is not asked anything yet.
pub fn create_provider(url: &str, client_ids: &[String], thumbprints: &[String]) -> Result<Provider> {
    let name = url.split_once("://").map_or(url, |(_, name)| name).trim_end_matches('/');
    let provider = Provider {
        arn: format!("arn:aws:iam:::oidc-provider/{name}"),
        url: url.into(),
        client_ids: client_ids.into(),
        thumbprints: thumbprints.into(),
        created: with(|world| world.now),
    };
    granted("iam:write", |data| {
        vacant(&data.iam.providers, &provider.arn)?;
        data.iam.providers.insert(provider.arn.clone(), provider.clone());
        Ok(provider)
    })
}

/// The provider with this ARN.
pub fn get_provider(arn: &str) -> Result<Provider> {
    granted("iam:read", |data| data.iam.providers.get(arn).cloned().ok_or_else(|| no_such(arn)))
}

/// The ARNs, in order.
pub fn list_providers() -> Result<Vec<String>> {
    granted("iam:read", |data| Ok(data.iam.providers.keys().cloned().collect()))
}

/// Accepts one more audience.
pub fn add_client_id(arn: &str, client_id: &str) -> Result<()> {
    edit_provider(arn, |provider| {
        if provider.client_ids.iter().all(|each| each != client_id) {
            provider.client_ids.push(client_id.into());
        }
    })
}

/// The last cannot go, since every audience would then be accepted.
pub fn remove_client_id(arn: &str, client_id: &str) -> Result<()> {
    if with(|world| world.data.iam.providers.get(arn).is_some_and(|found| found.client_ids == [client_id])) {
        return Err(Error::invalid("The last client id cannot be removed."));
    }
    edit_provider(arn, |provider| provider.client_ids.retain(|each| each != client_id))
}

/// Replaces them all.
pub fn set_thumbprints(arn: &str, thumbprints: &[String]) -> Result<()> {
    edit_provider(arn, |provider| provider.thumbprints = thumbprints.into())
}

/// Its tokens are refused from now on. Sessions that have begun go on.
pub fn delete_provider(arn: &str) -> Result<()> {
    granted("iam:write", |data| data.iam.providers.remove(arn).map(drop).ok_or_else(|| no_such(arn)))
}
