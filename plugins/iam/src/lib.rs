//! AWS's IAM API: users, keys, groups, policies, roles and OpenID Connect providers. The gateway decides who
//! may do each action, and enforces what is stored.

mod entities;
mod groups;
mod inline;
mod keys;
mod managed;
mod protocol;
mod providers;
mod roles;

use serde_json::Value;
use weirgate_sdk::principals::Kind::{self, Group, Policy, Provider, Role, User};
use weirgate_sdk::{Error, Form, Query, Reply, Request, Result, Route, Router};

/// From an action's parameters to its result; null for one that has none.
type Handler = fn(&Query, Kind) -> Result<Value>;

/// A `*` stands for the name of each kind.
const ACTIONS: [(&str, &[Kind], Handler); 48] = [
    ("Create*", &[User, Group, Policy], entities::create),
    ("Get*", &[User, Policy], entities::get),
    ("List*s", &[User, Group], entities::list),
    ("Update*", &[User, Group], entities::update),
    ("Delete*", &[User, Group, Policy], entities::delete),
    ("Tag*", &[User, Role, Policy, Provider], entities::tag),
    ("Untag*", &[User, Role, Policy, Provider], entities::untag),
    ("List*Tags", &[User, Role, Policy, Provider], entities::list_tags),
    ("GetAccountSummary", &[User], entities::summary),
    ("CreateAccessKey", &[User], keys::create),
    ("ListAccessKeys", &[User], keys::list),
    ("UpdateAccessKey", &[User], keys::update),
    ("DeleteAccessKey", &[User], keys::delete),
    ("GetAccessKeyLastUsed", &[User], keys::last_use),
    ("GetGroup", &[Group], groups::get),
    ("AddUserToGroup", &[Group], groups::add_user),
    ("RemoveUserFromGroup", &[Group], groups::remove_user),
    ("ListGroupsForUser", &[Group], groups::list_of_user),
    ("Put*Policy", &[User, Group, Role], inline::put),
    ("Get*Policy", &[User, Group, Role], inline::get),
    ("List*Policies", &[User, Group, Role], inline::list),
    ("Delete*Policy", &[User, Group, Role], inline::delete),
    ("Attach*Policy", &[User, Group, Role], managed::attach),
    ("Detach*Policy", &[User, Group, Role], managed::detach),
    ("ListAttached*Policies", &[User, Group, Role], managed::list_attached),
    ("Put*PermissionsBoundary", &[User, Role], managed::put_boundary),
    ("Delete*PermissionsBoundary", &[User, Role], managed::delete_boundary),
    ("ListPolicies", &[Policy], managed::list),
    ("ListEntitiesForPolicy", &[Policy], managed::list_holders),
    ("CreatePolicyVersion", &[Policy], managed::create_version),
    ("GetPolicyVersion", &[Policy], managed::get_version),
    ("ListPolicyVersions", &[Policy], managed::list_versions),
    ("SetDefaultPolicyVersion", &[Policy], managed::set_default_version),
    ("DeletePolicyVersion", &[Policy], managed::delete_version),
    ("CreateRole", &[Role], roles::create),
    ("GetRole", &[Role], roles::get),
    ("ListRoles", &[Role], roles::list),
    ("UpdateRole", &[Role], roles::update),
    ("UpdateRoleDescription", &[Role], roles::set_description),
    ("UpdateAssumeRolePolicy", &[Role], roles::set_trust_policy),
    ("DeleteRole", &[Role], roles::delete),
    ("Create*", &[Provider], providers::create),
    ("Get*", &[Provider], providers::get),
    ("List*s", &[Provider], providers::list),
    ("AddClientIDTo*", &[Provider], providers::add_client_id),
    ("RemoveClientIDFrom*", &[Provider], providers::remove_client_id),
    ("Update*Thumbprint", &[Provider], providers::set_thumbprints),
    ("Delete*", &[Provider], providers::delete),
];

fn answer(request: Request, Form(form): Form) -> Result<Reply> {
    let action = form.text("Action").unwrap_or_default();
    for (name, kinds, handler) in ACTIONS {
        if let Some(&kind) = kinds.iter().find(|kind| name.replace('*', entities::noun(**kind)) == action) {
            return protocol::answer(&request, action, handler(&form, kind)?);
        }
    }
    Err(Error::new("invalid-action", format!("IAM has no action {action:.128}.")))
}

fn routes() -> Router {
    Router::new().on(Route::post(), answer).on_error(protocol::refuse)
}

weirgate_sdk::plugin!(routes);
