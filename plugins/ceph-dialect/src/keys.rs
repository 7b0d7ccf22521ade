//! Keys of both types, and the subusers who may hold them.

use weirgate_sdk::users::{self, KeyHolder, User};
use weirgate_sdk::{Error, Result};

use crate::{Call, Doc, doc};

#[derive(Clone, Copy, PartialEq)]
pub enum KeyType {
    S3,
    Swift,
}

/// A subuser's access: as a request writes it, as the gateway names it, and as a reply shows it.
pub const ACCESS: [[&str; 3]; 5] = [
    ["none", "none", "<none>"],
    ["read", "read", "read"],
    ["write", "write", "write"],
    ["readwrite", "read-write", "read-write"],
    ["full", "full", "full-control"],
];

/// Unless `key-type` says otherwise, a subuser's key is for Swift.
pub fn key_type(call: &Call, subuser: Option<&str>) -> Result<KeyType> {
    match call.text("key-type") {
        Some("swift") => Ok(KeyType::Swift),
        None if subuser.is_some() => Ok(KeyType::Swift),
        Some("s3") | None => Ok(KeyType::S3),
        Some(other) => Err(Error::new(
            "invalid-key-type",
            format!("The parameter key-type is s3 or swift, not {other:?}."),
        )),
    }
}

/// The name in `subuser`, which may start with the user's id and a colon.
pub fn subuser<'a>(call: &'a Call, user: &User) -> Result<Option<&'a str>> {
    match call.text("subuser").map(|name| name.split_once(':').unwrap_or(("", name))) {
        Some((owner, name)) if owner.is_empty() || owner == user.id() => Ok(Some(name)),
        Some(_) => Err(Error::invalid("The parameter subuser names another user than uid does.")),
        None => Ok(None),
    }
}

/// The one user who has every key in `access-key`. `None` if the request names no key.
pub fn holder(call: &Call) -> Result<Option<User>> {
    let mut found: Option<User> = None;
    for access_key in call.all("access-key") {
        let user = users::find_by_key(access_key)?;
        if found.as_ref().is_some_and(|other| other.id() != user.id()) {
            return Err(Error::invalid("The values of access-key belong to different users."));
        }
        found = Some(user);
    }
    Ok(found)
}

/// The access keys and the secrets that the request asks for.
///
/// go-ceph repeats both parameters for each key of the user that it has read, and its signer sorts the values of
/// each. So order pairs nothing: keys that come with their present secrets are set aside, and the rest is meant.
fn wanted<'a>(call: &'a Call, user: &User) -> Result<(Vec<&'a str>, Vec<&'a str>)> {
    let mut access_keys = call.all("access-key");
    let mut secrets = call.all("secret-key");
    if secrets.is_empty() {
        secrets = call.all("secret");
    }
    if access_keys.len() > 1 {
        for key in user.keys().iter().filter(|key| call.all("access-key").contains(&&*key.access_key)) {
            let present = user.secret_key(&key.access_key)?;
            if let Some(place) = secrets.iter().position(|secret| *secret == present) {
                secrets.remove(place);
                access_keys.retain(|each| *each != key.access_key);
            }
        }
    }
    Ok((access_keys, secrets))
}

/// Makes the key that `access-key` and `secret-key` describe. With `generate`, what is missing is made up.
pub fn add(call: &Call, user: &User, subuser: Option<&str>, generate: bool) -> Result<KeyType> {
    let no_key = |why: &str| Err(Error::new("no-such-access-key", why));
    let kind = key_type(call, subuser)?;
    let (access_keys, secrets) = wanted(call, user)?;
    if access_keys.len() > 1 || secrets.len() > 1 {
        return Err(Error::invalid(
            "A request sets one key at most, since nothing pairs a repeated access-key with its secret-key.",
        ));
    }
    let access_key = access_keys.first().copied();
    let secret = secrets.first().copied();
    if access_key.is_none() && call.text("access-key").is_some() {
        return match secret {
            None => Ok(kind),
            Some(_) => Err(Error::invalid("One secret-key has no access-key.")),
        };
    }
    match (kind, subuser) {
        (KeyType::Swift, None) => return no_key("A Swift key needs the parameter subuser."),
        (KeyType::S3, _) if access_key.is_none() && !generate => {
            return no_key("The parameter access-key is required, unless generate-key is true.");
        }
        _ if secret.is_none() && !generate => {
            return Err(Error::new(
                "invalid-secret-key",
                "The parameter secret-key is required, unless generate-key is true.",
            ));
        }
        (KeyType::Swift, Some(name)) => user.set_swift_secret(name, secret)?,
        (KeyType::S3, _) => {
            // A new secret must not turn a subuser's key into one with all the user's rights.
            let present = user
                .keys()
                .into_iter()
                .find(|key| Some(key.access_key.as_str()) == access_key)
                .map(|key| key.holder);
            let holder =
                subuser.map(|name| KeyHolder::Subuser(name.into())).or(present).unwrap_or(KeyHolder::User);
            user.set_key(&holder, access_key, secret)?;
        }
    }
    Ok(kind)
}

/// The secret of an administrator who has more rights than the caller reads as empty.
fn visible(secret: Result<String>) -> Result<String> {
    secret.or_else(|error| if error.name == "denied" { Ok(String::new()) } else { Err(error) })
}

pub fn show(user: &User, kind: KeyType) -> Result<Doc> {
    let id = user.id();
    let mut shown = Vec::new();
    if kind == KeyType::Swift {
        for name in user.swift_holders() {
            shown.push(
                doc! { "user": format!("{id}:{name}"), "secret_key": visible(user.swift_secret(&name))? },
            );
        }
        return Ok(Doc::list("key", shown));
    }
    let mut keys = user.keys();
    keys.sort_by(|a, b| a.access_key.cmp(&b.access_key));
    for key in keys {
        let holder =
            if let KeyHolder::Subuser(name) = &key.holder { format!("{id}:{name}") } else { id.clone() };
        shown.push(doc! { "user": holder, "access_key": &key.access_key, "secret_key": visible(user.secret_key(&key.access_key))? });
    }
    Ok(Doc::list("key", shown))
}

pub fn show_subusers(user: &User) -> Doc {
    let shown = |access: &str| {
        ACCESS.iter().find(|[_, name, _]| *name == access).map_or("<none>", |[.., shown]| shown)
    };
    let id = user.id();
    Doc::list(
        "user",
        user.subusers()
            .iter()
            .map(|each| doc! { "id": format!("{id}:{}", each.name), "permissions": shown(&each.access) }),
    )
}
