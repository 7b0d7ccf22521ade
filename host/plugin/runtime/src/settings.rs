//! The settings that a manifest declares, and the check of what an operator puts in them.

use std::collections::BTreeMap;
use std::net::IpAddr;

use http::HeaderName;
use ipnet::IpNet;
use serde::{Deserialize, Serialize};
use weirgate_model::bounds::plugin::{
    CONFIG_NAME_BYTES, DECLARED_SETTINGS, DESCRIPTION_CHARACTERS, URL_BYTES,
};
use weirgate_model::schedule::Schedule;
use weirgate_model::{Email, amount};
use weirgate_net::Origin;

/// By name. A plugin that declares none takes any, and all of them are secret.
pub type DeclaredSettings = BTreeMap<String, Setting>;

pub(crate) type Values = BTreeMap<String, String>;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Setting {
    #[serde(rename = "type", default)]
    pub kind: Kind,
    #[serde(default)]
    pub description: String,
    #[serde(default, deserialize_with = "as_text", skip_serializing_if = "Option::is_none")]
    pub default: Option<String>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub secret: bool,
    /// The plugin's triggers are off until all such settings are set.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub required: bool,
    /// The plugin's triggers are off until one such setting is set.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub activates: bool,
    /// The settings that must be set if this one is.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub needs: Vec<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub choices: Vec<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub min: Option<i64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub max: Option<i64>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Kind {
    #[default]
    Text,
    Integer,
    Integers,
    Boolean,
    Size,
    Url,
    Choice,
    Choices,
    List,
    Addresses,
    Emails,
    MediaTypes,
    Schedule,
}

fn as_text<'de, D: serde::Deserializer<'de>>(field: D) -> Result<Option<String>, D::Error> {
    Ok(match serde_json::Value::deserialize(field)? {
        serde_json::Value::Null => None,
        serde_json::Value::String(text) => Some(text),
        other => Some(other.to_string()),
    })
}

impl Setting {
    /// The value as the plugin gets it. The error ends a sentence, and repeats no secret.
    pub(crate) fn read(&self, text: &str) -> Result<String, String> {
        if text.trim().is_empty() {
            return Err("it is empty; use --unset to forget it".into());
        }
        let read = match self.kind {
            Kind::Integers
            | Kind::Choices
            | Kind::List
            | Kind::Addresses
            | Kind::Emails
            | Kind::MediaTypes => {
                let items = text.split([',', '\n']).map(str::trim).filter(|item| !item.is_empty());
                let items = items.map(|item| self.read_one(item)).collect::<Result<Vec<_>, _>>();
                items.and_then(|items| {
                    if items.is_empty() { Err("it lists nothing".into()) } else { Ok(items.join(",")) }
                })
            }
            Kind::Text => Ok(text.to_owned()),
            _ => self.read_one(text.trim()),
        };
        read.map_err(|why| {
            if self.secret && self.kind != Kind::Url { format!("it takes {}", self.form()) } else { why }
        })
    }

    fn read_one(&self, text: &str) -> Result<String, String> {
        let within = |number: &i64| {
            self.min.is_none_or(|min| *number >= min) && self.max.is_none_or(|max| *number <= max)
        };
        let read = match self.kind {
            Kind::Text | Kind::List => Some(text.to_owned()),
            Kind::Integer | Kind::Integers => {
                text.parse().ok().filter(within).map(|number| number.to_string())
            }
            Kind::Size => amount::size(text)?
                .0
                .and_then(|size| size.try_into().ok())
                .filter(within)
                .map(|size| size.to_string()),
            Kind::Boolean => match text.to_ascii_lowercase().as_str() {
                "true" | "yes" | "on" | "1" => Some("true".into()),
                "false" | "no" | "off" | "0" => Some("false".into()),
                _ => None,
            },
            Kind::Url if origin_of(text).is_some() => Some(text.to_owned()),
            Kind::Url => return Err(format!("it takes {}", self.form())),
            Kind::Choice | Kind::Choices => {
                self.choices.iter().find(|each| each.eq_ignore_ascii_case(text)).cloned()
            }
            Kind::Addresses => {
                let range = text.parse::<IpNet>().or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
                range.ok().map(|range| range.trunc().to_string())
            }
            Kind::Emails => Email::new(text).and_then(|email| email.check_form()).ok().map(|()| text.into()),
            Kind::MediaTypes => {
                let (family, kind) = text.split_once('/').unwrap_or_default();
                let is_word = |word: &str| word.parse::<HeaderName>().is_ok() && !word.contains('*');
                let fits = (is_word(family) && (is_word(kind) || kind == "*")) || text == "*/*";
                fits.then(|| text.to_ascii_lowercase())
            }
            Kind::Schedule => Some(text.parse::<Schedule>().map(|_| text.to_owned()).map_err(|why| why.0)?),
        };
        read.ok_or_else(|| format!("it takes {}, and not {text:.64?}", self.form()))
    }

    /// What it takes, in words.
    pub fn form(&self) -> String {
        let least = self.min.map(|min| format!(" from {min}")).unwrap_or_default();
        let most = self.max.map(|max| format!(" up to {max}")).unwrap_or_default();
        match self.kind {
            Kind::Text => "text".into(),
            Kind::Integer => format!("a whole number{least}{most}"),
            Kind::Integers => format!("whole numbers{least}{most}"),
            Kind::Boolean => "true or false".into(),
            Kind::Size => format!("a size like 10MB{least}{most}"),
            Kind::Url => "an http or https URL with no user name".into(),
            Kind::Choice => format!("one of {}", self.choices.join(", ")),
            Kind::Choices => format!("any of {}", self.choices.join(", ")),
            Kind::List => "a list with commas".into(),
            Kind::Addresses => "addresses or ranges like 192.0.2.0/24".into(),
            Kind::Emails => "email addresses".into(),
            Kind::MediaTypes => "media types like application/pdf or image/*".into(),
            Kind::Schedule => "a schedule like \"30 4 * * *\"".into(),
        }
    }

    fn check(&self, all: &DeclaredSettings) -> Result<(), String> {
        let is_number = matches!(self.kind, Kind::Integer | Kind::Integers | Kind::Size);
        if matches!(self.kind, Kind::Choice | Kind::Choices) == self.choices.is_empty() {
            return Err("the types choice and choices, and no others, have \"choices\"".into());
        }
        if !is_number && (self.min.is_some() || self.max.is_some()) {
            return Err("only numbers and sizes have \"min\" and \"max\"".into());
        }
        let is_line = |text: &String| {
            text.chars().count() <= DESCRIPTION_CHARACTERS && !text.contains(char::is_control)
        };
        if !self.choices.iter().chain([&self.description]).all(is_line) {
            return Err(format!(
                "a description or a choice is one line of at most {DESCRIPTION_CHARACTERS} characters"
            ));
        }
        if let Some(name) = self.needs.iter().find(|name| !all.contains_key(*name)) {
            return Err(format!("it needs {name:.64?}, which is not declared"));
        }
        match &self.default {
            Some(_) if self.secret || self.required || self.activates => {
                Err("one that is secret, is required or activates has no default".into())
            }
            Some(default) => {
                self.read(default).map(drop).map_err(|why| format!("its default does not fit: {why}"))
            }
            None => Ok(()),
        }
    }
}

pub(crate) fn origin_of(url: &str) -> Option<Origin> {
    Origin::of(&url.parse().ok()?).filter(|origin| !origin.host.is_empty() && url.len() <= URL_BYTES)
}

pub(crate) fn check_declared(all: &DeclaredSettings) -> Result<(), String> {
    if all.len() > DECLARED_SETTINGS {
        return Err(format!("a plugin declares at most {DECLARED_SETTINGS} settings"));
    }
    for (name, setting) in all {
        let is_allowed =
            |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit() || b"-_".contains(&byte);
        if !(1..=CONFIG_NAME_BYTES).contains(&name.len()) || !name.bytes().all(is_allowed) {
            return Err(format!(
                "the name of the setting {name:.64?} must be lower-case letters, digits, - and _"
            ));
        }
        setting.check(all).map_err(|why| format!("in the setting {name}, {why}"))?;
    }
    Ok(())
}

/// Refuses stored values that the declarations rule out. The error is a sentence.
pub(crate) fn check_values(all: &DeclaredSettings, stored: &Values) -> Result<(), String> {
    for (name, text) in stored {
        let Some(setting) = all.get(name) else { continue };
        setting.read(text).map_err(|why| format!("The setting {name} does not fit: {why}."))?;
        let lacks = |other: &&String| !stored.contains_key(*other) && all[*other].default.is_none();
        if let Some(other) = setting.needs.iter().find(lacks) {
            return Err(format!("The setting {name} needs the setting {other} too."));
        }
    }
    Ok(())
}

/// What `config.get` gives: each declared value in its plain form, or its default.
pub(crate) fn resolve(all: &DeclaredSettings, stored: &Values) -> Values {
    let mut values = stored.clone();
    for (name, setting) in all {
        let text = values.remove(name).or_else(|| setting.default.clone());
        values.extend(text.and_then(|text| Some((name.clone(), setting.read(&text).ok()?))));
    }
    values
}

/// What is missing for the plugin's triggers to be on, as a sentence.
pub(crate) fn why_idle(all: &DeclaredSettings, values: &Values) -> Option<String> {
    let named = |has: fn(&Setting) -> bool| {
        all.iter().filter(move |(_, each)| has(each)).map(|(name, _)| name.as_str())
    };
    let missing = Vec::from_iter(named(|each| each.required).filter(|name| !values.contains_key(*name)));
    let switches = Vec::from_iter(named(|each| each.activates));
    if !missing.is_empty() {
        return Some(format!("It is idle until you set {}.", missing.join(" and ")));
    }
    let is_off = !switches.is_empty() && !switches.iter().any(|name| values.contains_key(*name));
    is_off.then(|| format!("It is idle until you set {}.", switches.join(" or ")))
}
