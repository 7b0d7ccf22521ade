//! AWS's IAM API, as far as Ceph has it: roles, their policies and tags, users' policies, and OpenID
//! Connect providers. The gateway decides who may do each, and enforces what is stored.

mod policies;
mod protocol;
mod providers;
mod roles;

use serde_json::Value;
use weirgate_sdk::{Form, Query, Request, Result, Route, Router};

/// From an action's parameters to its result; null for one that has none.
type Handler = fn(&Query) -> Result<Value>;

const ACTIONS: [(&str, Handler); 24] = [
    ("CreateRole", roles::create),
    ("GetRole", roles::get),
    ("ListRoles", roles::list),
    ("UpdateRole", roles::update),
    ("UpdateAssumeRolePolicy", roles::set_trust_policy),
    ("DeleteRole", roles::delete),
    ("TagRole", roles::tag),
    ("UntagRole", roles::untag),
    ("ListRoleTags", roles::list_tags),
    ("PutRolePolicy", |form| policies::put(form, policies::ROLE)),
    ("GetRolePolicy", |form| policies::get(form, policies::ROLE)),
    ("ListRolePolicies", |form| policies::list(form, policies::ROLE)),
    ("DeleteRolePolicy", |form| policies::delete(form, policies::ROLE)),
    ("PutUserPolicy", |form| policies::put(form, policies::USER)),
    ("GetUserPolicy", |form| policies::get(form, policies::USER)),
    ("ListUserPolicies", |form| policies::list(form, policies::USER)),
    ("DeleteUserPolicy", |form| policies::delete(form, policies::USER)),
    ("CreateOpenIDConnectProvider", providers::create),
    ("GetOpenIDConnectProvider", providers::get),
    ("ListOpenIDConnectProviders", providers::list),
    ("AddClientIDToOpenIDConnectProvider", providers::add_client_id),
    ("RemoveClientIDFromOpenIDConnectProvider", providers::remove_client_id),
    ("UpdateOpenIDConnectProviderThumbprint", providers::set_thumbprints),
    ("DeleteOpenIDConnectProvider", providers::delete),
];

fn routes() -> Router {
    let add = |router: Router, (action, handler): (&'static str, Handler)| {
        router.on(Route::post().action(action), move |request: Request, Form(form): Form| {
            protocol::answer(&request, action, handler(&form)?)
        })
    };
    ACTIONS.into_iter().fold(Router::new(), add).on_error(protocol::refuse)
}

weirgate_sdk::plugin!(routes);
