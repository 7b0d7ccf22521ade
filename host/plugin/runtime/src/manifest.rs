//! A plugin's `plugin.json`: its name, the routes that it claims and the capabilities that it asks for.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use serde::{Deserialize, Serialize};
use weirgate_model::bounds::plugin::{
    DESCRIPTION_CHARACTERS, MANIFEST_BYTES, NAME_BYTES, ROUTES, VERSION_BYTES,
};

use crate::capability::Capability;
use crate::route::{Reserved, RouteSpec};
use crate::settings::{DeclaredSettings, Kind, Setting};
use crate::triggers::declared::Triggers;
use crate::views::{Command, Page};

const FORMAT: u64 = 1;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Manifest {
    #[serde(rename = "manifest")]
    format: u64,
    pub name: PluginName,
    pub version: String,
    #[serde(default)]
    pub description: String,
    #[serde(default)]
    pub routes: Vec<RouteSpec>,
    #[serde(default, skip_serializing_if = "Triggers::is_empty")]
    pub triggers: Triggers,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub settings: DeclaredSettings,
    /// The version of the layout of what it keeps in `kv`.
    #[serde(default = "first_state", skip_serializing_if = "is_first_state")]
    pub state: u64,
    /// Once it is parsed, with one for each of its triggers.
    #[serde(default)]
    pub capabilities: BTreeSet<Capability>,
    /// The format of the errors that the gateway itself gives on the plugin's routes.
    #[serde(default)]
    pub errors: ErrorFormat,
    #[serde(default)]
    pub metered: Metered,
    /// The query parameters that it reads on its paths. No other plugin can claim one as a subresource there.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub parameters: BTreeSet<String>,
    /// The labels of users that are the plugin's alone. All others are shared.
    #[serde(default, skip_serializing_if = "BTreeSet::is_empty")]
    pub private_labels: BTreeSet<String>,
    /// Resellers may call the routes that are for system users or for holders of a cap.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub resellers: bool,
    /// The caps that it defines for its routes, each with what it allows.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub caps: BTreeMap<String, String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub commands: Vec<Command>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub pages: Vec<Page>,
}

fn first_state() -> u64 {
    1
}

fn is_first_state(state: &u64) -> bool {
    *state == first_state()
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ErrorFormat {
    /// As S3's.
    #[default]
    Xml,
    /// The same fields as a JSON object, unless the request asks for XML.
    Json,
}

/// What the plugin's calls are counted as.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Metered {
    #[default]
    Admin,
    UsageRead,
    /// Neither billed nor limited, as a health check must be.
    Never,
}

impl Manifest {
    /// The error is the end of a sentence that starts with the file's name.
    pub fn parse(json: &[u8], reserved: Reserved) -> Result<Self, String> {
        if json.len() > MANIFEST_BYTES {
            return Err(format!("it is larger than {MANIFEST_BYTES} bytes"));
        }
        let json = weirgate_model::text::decode(json).map_err(|cause| cause.to_string())?;
        // A newer format may have fields that this one refuses, so look at its number first.
        let outline: serde_json::Value = serde_json::from_str(json).map_err(|cause| cause.to_string())?;
        if let Some(format) = outline["manifest"].as_u64().filter(|format| *format != FORMAT) {
            return Err(format!(
                "its format is {format}, and this gateway reads format {FORMAT}. Upgrade the gateway"
            ));
        }
        let mut manifest: Self = serde_json::from_str(json).map_err(|cause| cause.to_string())?;
        manifest
            .capabilities
            .extend(manifest.triggers.exports().map(|(_, needed)| Capability::Permission(needed)));
        manifest.check(reserved)?;
        crate::views::check(&manifest)?;
        Ok(manifest)
    }

    /// The interfaces that its component must export.
    pub fn exports(&self) -> Vec<&'static str> {
        let handler = (!self.routes.is_empty()).then_some("handler");
        let migrate = (!is_first_state(&self.state)).then_some("migrate");
        handler.into_iter().chain(self.triggers.exports().map(|(export, _)| export)).chain(migrate).collect()
    }

    fn check_capability(&self, capability: &Capability) -> Result<(), String> {
        match capability {
            Capability::HttpFromSetting(name) => {
                let is_operators = |setting: &Setting| setting.kind == Kind::Url && setting.default.is_none();
                let fits = self.settings.get(name).is_some_and(is_operators);
                fits.then_some(())
                    .ok_or(format!("{capability:.64} must name a setting of the type url, with no default"))
            }
            Capability::Permission(permission) if permission.to_string().starts_with("trigger:") => {
                let is_used = self.triggers.exports().any(|(_, needed)| needed == *permission);
                is_used
                    .then_some(())
                    .ok_or(format!("it asks for {permission}, and \"triggers\" has no such trigger"))
            }
            _ => Ok(()),
        }
    }

    fn check(&self, reserved: Reserved) -> Result<(), String> {
        let version_fits = (1..=VERSION_BYTES).contains(&self.version.len());
        if !version_fits || !self.version.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(format!("a version is 1 to {VERSION_BYTES} ASCII characters, with no spaces"));
        }
        if self.description.chars().count() > DESCRIPTION_CHARACTERS
            || self.description.contains(char::is_control)
        {
            return Err(format!("a description is one line of at most {DESCRIPTION_CHARACTERS} characters"));
        }
        if self.routes.len() > ROUTES || (self.routes.is_empty() && self.triggers.is_empty()) {
            return Err(format!("a plugin has 1 to {ROUTES} routes, or has triggers"));
        }
        if self.state == 0 {
            return Err("the state counts from 1".into());
        }
        crate::settings::check_declared(&self.settings)?;
        self.triggers.check(&self.settings)?;
        self.capabilities.iter().try_for_each(|capability| self.check_capability(capability))?;
        let mut claimed = BTreeSet::new();
        for route in &self.routes {
            route.check(self, reserved)?;
            if let Some(method) =
                route.methods.iter().find(|method| !claimed.insert((route.place(), *method)))
            {
                return Err(format!("{method} {} is listed twice", route.place()));
            }
        }
        Ok(())
    }
}

/// Lower-case letters, digits and hyphens, starting with a letter.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct PluginName(String);

impl PluginName {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl TryFrom<String> for PluginName {
    type Error = String;

    fn try_from(name: String) -> Result<Self, String> {
        let is_allowed = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'-';
        if name.len() <= NAME_BYTES
            && name.starts_with(|first: char| first.is_ascii_lowercase())
            && name.bytes().all(is_allowed)
        {
            return Ok(Self(name));
        }
        Err(format!(
            "{name:?} is not a plugin name: use up to {NAME_BYTES} lower-case letters, digits and hyphens, starting with a letter"
        ))
    }
}

impl std::borrow::Borrow<str> for PluginName {
    fn borrow(&self) -> &str {
        &self.0
    }
}

impl std::str::FromStr for PluginName {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        name.to_owned().try_into()
    }
}

impl fmt::Display for PluginName {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(&self.0)
    }
}
