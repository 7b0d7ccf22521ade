//! The metadata of accounts and containers. A request changes the entries that it names, and no others.

use weirgate_api::{Code, Reply, Result, content};
use weirgate_model::swift::Metadata;
use weirgate_model::{Invalid, Secret, UserId, bounds};

use crate::{Authorized, reply};

/// The prefixes of the headers that set an entry, and that remove one.
#[derive(Clone, Copy)]
pub struct Prefixes(&'static str, &'static str);

pub const ACCOUNT: Prefixes = Prefixes("x-account-meta-", "x-remove-account-meta-");
pub const CONTAINER: Prefixes = Prefixes("x-container-meta-", "x-remove-container-meta-");
const KEY_NAMES: [&str; 2] = ["temp-url-key", "temp-url-key-2"];

/// An empty value removes its entry too.
pub fn apply(call: &Authorized, prefixes: Prefixes, owner: &UserId, metadata: &mut Metadata) -> Result<()> {
    let removed =
        content::metadata(call.request, prefixes.1)?.into_iter().map(|(name, _)| (name, Vec::new()));
    for (name, value) in removed.chain(content::metadata(call.request, prefixes.0)?) {
        Invalid::unless(!name.is_empty(), || "an entry of metadata needs a name".into())?;
        if Metadata::QUOTA_ENTRIES.contains(&&*name) && !value.is_empty() {
            Invalid::unless(Metadata::quota_value(&value).is_some(), || {
                format!("{}{name} must be a whole number", prefixes.0)
            })?;
        }
        match KEY_NAMES.iter().position(|key| *key == name) {
            Some(_) if !call.controls(owner) => {
                return Err(Code::AccessDenied
                    .because("only the owner's subusers with full access may set temporary URL keys"));
            }
            Some(slot) if value.is_empty() => metadata.temp_url_keys[slot] = None,
            Some(slot) => {
                metadata.temp_url_keys[slot] = Some(call.engine.secrets().seal(&temp_url_key(value)?))
            }
            None if value.is_empty() => drop(metadata.entries.remove(&name)),
            None => drop(metadata.entries.insert(name, value)),
        }
    }
    if metadata.entries.len() > bounds::METADATA_ENTRIES {
        let most = bounds::METADATA_ENTRIES;
        return Err(Code::MetadataTooLarge.because(format!("the metadata may have at most {most} entries")));
    }
    check_size(metadata.entries.iter().map(|(name, value)| name.len() + value.len()).sum())
}

pub fn check_size(bytes: usize) -> Result<()> {
    if bytes > bounds::METADATA_BYTES {
        let most = bounds::METADATA_BYTES;
        return Err(Code::MetadataTooLarge.because(format!("the metadata may have at most {most} bytes")));
    }
    Ok(())
}

fn temp_url_key(value: Vec<u8>) -> Result<Secret> {
    let key = String::from_utf8(value).map_err(|_| Invalid("a temporary URL key must be UTF-8".into()))?;
    Invalid::unless_name("a temporary URL key", &key, bounds::SECRET_KEY_BYTES)?;
    Ok(Secret::new(key))
}

pub fn describe(
    call: &Authorized,
    reply: &mut Reply,
    prefixes: Prefixes,
    owner: &UserId,
    metadata: &Metadata,
) -> Result<()> {
    metadata.entries.iter().for_each(|(name, value)| reply::set_named(reply, prefixes.0, name, value));
    for (name, key) in KEY_NAMES.iter().zip(&metadata.temp_url_keys) {
        if let Some(key) = key.as_ref().filter(|_| call.controls(owner)) {
            reply::set_named(reply, prefixes.0, name, call.engine.secrets().reveal(key)?.expose());
        }
    }
    Ok(())
}
