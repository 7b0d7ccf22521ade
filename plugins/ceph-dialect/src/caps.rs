//! Caps, written as `usage=read, write; users=*`.

use weirgate_sdk::users::{Cap, User};
use weirgate_sdk::{Error, Result, routes};

use crate::{Doc, doc};

#[rustfmt::skip]
const KINDS: [&str; 17] = [
    "accounts", "amz-cache", "bilog", "buckets", "datalog", "info", "mdlog", "metadata", "oidc-provider", "ratelimit", "roles",
    "usage", "user", "user-info-without-keys", "user-policy", "users", "zone",
];

/// Besides Ceph's own, it knows the caps that plugins declare.
pub fn parse(text: &str) -> Result<Vec<Cap>> {
    parse_with(text, &[])
}

/// It also knows those in `held`, so that a cap can be taken away after its plugin has gone.
pub fn parse_with(text: &str, held: &[Cap]) -> Result<Vec<Cap>> {
    let refuse =
        |why: String| Error::new("invalid-capability", format!("The parameter user-caps is wrong: {why}."));
    let mut caps = Vec::new();
    for entry in text.split(';').map(str::trim).filter(|entry| !entry.is_empty()) {
        let (name, rights) = entry.split_once('=').ok_or_else(|| refuse(format!("{entry:?} has no =")))?;
        let mut cap = Cap { name: name.trim().into(), read: false, write: false };
        let is_held = held.iter().any(|held| held.name == cap.name);
        if !KINDS.contains(&cap.name.as_str()) && !is_held && !routes::declared_caps().contains(&cap.name) {
            return Err(refuse(format!("there is no cap {:?}", cap.name)));
        }
        for right in rights.split(',').map(str::trim) {
            match right {
                "read" => cap.read = true,
                "write" => cap.write = true,
                "*" => (cap.read, cap.write) = (true, true),
                _ => return Err(refuse(format!("{right:?} is not read, write or *"))),
            }
        }
        caps.push(cap);
    }
    if caps.is_empty() { Err(refuse("it names no cap".into())) } else { Ok(caps) }
}

/// Gives the user these rights, or takes them away, and leaves their others.
pub fn change(user: &User, caps: Vec<Cap>, give: bool) -> Result<()> {
    for Cap { name, read, write } in caps {
        let held = user.caps().into_iter().find(|held| held.name == name);
        let (had_read, had_write) = held.map_or((false, false), |held| (held.read, held.write));
        user.set_cap(&Cap {
            name,
            read: if read { give } else { had_read },
            write: if write { give } else { had_write },
        })?;
    }
    Ok(())
}

pub fn show(user: &User) -> Doc {
    let perm = |cap: &Cap| {
        if cap.read && cap.write {
            "*"
        } else if cap.read {
            "read"
        } else {
            "write"
        }
    };
    Doc::list("cap", user.caps().iter().map(|cap| doc! { "type": &cap.name, "perm": perm(cap) }))
}
