use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::{Invalid, bounds};

/// The tags of an IAM record or a session. Unlike an object's, one name may have several values.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct PrincipalTags(BTreeMap<String, BTreeSet<String>>);

impl PrincipalTags {
    pub fn new<'a>(pairs: impl IntoIterator<Item = (&'a str, &'a str)>) -> Result<Self, Invalid> {
        let mut tags = Self::default();
        for (name, value) in pairs {
            check_tag(name, value)?;
            tags.0.entry(name.into()).or_default().insert(value.into());
        }
        tags.check_size().map(|()| tags)
    }

    /// The names in `newer` lose their earlier values.
    pub fn merge(&mut self, newer: Self) -> Result<(), Invalid> {
        self.0.extend(newer.0);
        self.check_size()
    }

    pub fn remove(&mut self, name: &str) {
        self.0.remove(name);
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn names(&self) -> Vec<String> {
        self.0.keys().cloned().collect()
    }

    pub fn values(&self, name: &str) -> Vec<String> {
        self.0.get(name).into_iter().flatten().cloned().collect()
    }

    pub fn pairs(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().flat_map(|(name, values)| values.iter().map(|value| (name.as_str(), value.as_str())))
    }

    pub(super) fn described(&self) -> impl Iterator<Item = (String, String)> {
        self.0.iter().map(|(name, values)| (format!("tag {name}"), format!("{:?}", Vec::from_iter(values))))
    }

    fn check_size(&self) -> Result<(), Invalid> {
        let names = bounds::PRINCIPAL_TAGS;
        let values = bounds::PRINCIPAL_TAG_VALUES;
        Invalid::unless(self.0.len() <= names && self.pairs().count() <= values, || {
            format!("there may be at most {names} tags, with {values} values among them")
        })
    }
}

fn check_tag(name: &str, value: &str) -> Result<(), Invalid> {
    let longest_name = bounds::TAG_NAME_CHARACTERS;
    let longest_value = bounds::TAG_VALUE_CHARACTERS;
    let fits = (1..=longest_name).contains(&name.chars().count()) && value.chars().count() <= longest_value;
    Invalid::unless(fits, || {
        format!("a tag's name has 1 to {longest_name} characters, and its value up to {longest_value}")
    })?;
    for text in [name, value] {
        Invalid::unless(super::is_legible(text), || "a tag must not hold control characters".into())?;
        Invalid::unless(!text.get(..4).is_some_and(|start| start.eq_ignore_ascii_case("aws:")), || {
            "neither a tag's name nor its value may start with aws:".into()
        })?;
    }
    Ok(())
}
