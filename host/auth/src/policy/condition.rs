//! One operator applied to one condition key.

use std::cmp::Ordering::{self, Equal, Greater, Less};
use std::net::IpAddr;

use ipnet::IpNet;
use weirgate_model::{Invalid, Timestamp};

use super::evaluation::Evaluation;
use super::pattern::{Pattern, fold_key};
use crate::date;

pub struct Condition {
    key: String,
    test: Test,
    negated: bool,
    if_exists: bool,
    /// Whether all the key's values must pass, or any; `None` without a `For…` prefix.
    all_values: Option<bool>,
}

enum Test {
    Text(Vec<Pattern>),
    TextIgnoringCase(Vec<Pattern>),
    Number(&'static [Ordering], Vec<f64>),
    Date(&'static [Ordering], Vec<Timestamp>),
    Address(Vec<IpNet>),
    Absent(Vec<bool>),
}

impl Condition {
    pub fn parse(operator: &str, key: &str, values: &[String], variables: bool) -> Result<Self, Invalid> {
        let (all_values, name) = match operator.split_once(':') {
            Some(("ForAllValues", name)) => (Some(true), name),
            Some(("ForAnyValue", name)) => (Some(false), name),
            _ => (None, operator),
        };
        let (name, if_exists) = name.strip_suffix("IfExists").map_or((name, false), |name| (name, true));
        let patterns =
            |wildcards| values.iter().map(|value| Pattern::new(value, wildcards, variables)).collect();
        let unknown = || Invalid(format!("'{operator}' is not a condition operator"));
        let test = match name {
            "StringEquals" | "StringNotEquals" | "BinaryEquals" => Test::Text(patterns(false)),
            "StringEqualsIgnoreCase" | "StringNotEqualsIgnoreCase" => Test::TextIgnoringCase(patterns(false)),
            "StringLike" | "StringNotLike" | "ArnEquals" | "ArnNotEquals" | "ArnLike" | "ArnNotLike" => {
                Test::Text(patterns(true))
            }
            "Bool" => each(operator, values, boolean).map(|_| Test::TextIgnoringCase(patterns(false)))?,
            "IpAddress" | "NotIpAddress" => Test::Address(each(operator, values, network)?),
            "Null" => Test::Absent(each(operator, values, boolean)?),
            _ => match (
                name.strip_prefix("Numeric").and_then(orderings),
                name.strip_prefix("Date").and_then(orderings),
            ) {
                (Some(wanted), _) => Test::Number(wanted, each(operator, values, |text| text.parse().ok())?),
                (_, Some(wanted)) => Test::Date(wanted, each(operator, values, instant)?),
                _ => return Err(unknown()),
            },
        };
        Ok(Self { key: fold_key(key), test, negated: name.contains("Not"), if_exists, all_values })
    }

    pub fn holds(&self, evaluation: &Evaluation) -> bool {
        let values = evaluation.values(&self.key);
        if let Test::Absent(wanted) = &self.test {
            return wanted.contains(&values.is_empty());
        }
        let passes = |value: &String| self.fits(value, evaluation) != self.negated;
        // Without a prefix, a negated operator holds if no value fits, and so for an absent key too.
        let all = self.all_values.unwrap_or(self.negated);
        (values.is_empty() && self.if_exists)
            || if all { values.iter().all(passes) } else { values.iter().any(passes) }
    }

    /// Whether it asks where a request comes from.
    pub fn is_about_client(&self) -> bool {
        ["aws:sourceip", "aws:referer", "aws:useragent"].contains(&self.key.as_str())
    }

    /// Whether it holds for every caller but those that it names.
    pub fn excepts_callers(&self) -> bool {
        self.negated && ["aws:userid", "aws:username", "aws:principalarn"].contains(&self.key.as_str())
    }

    /// Whether it ties a statement to certain users or networks.
    pub fn narrows_callers(&self) -> bool {
        const IDENTIFYING: [&str; 5] =
            ["aws:sourceip", "aws:userid", "aws:username", "aws:principalarn", "aws:principalaccount"];
        let fixed = match &self.test {
            Test::Text(patterns) | Test::TextIgnoringCase(patterns) => patterns.iter().all(Pattern::is_fixed),
            Test::Address(networks) => {
                networks.iter().all(|network| network.prefix_len() >= network.max_prefix_len() / 4)
            }
            _ => false,
        };
        fixed
            && IDENTIFYING.contains(&self.key.as_str())
            && !self.negated
            && !self.if_exists
            && self.all_values != Some(true)
    }

    fn fits(&self, value: &str, evaluation: &Evaluation) -> bool {
        let comparisons = match &self.test {
            Test::Text(patterns) | Test::TextIgnoringCase(patterns) => patterns.len(),
            Test::Number(_, bounds) => bounds.len() + value.len(),
            Test::Date(_, bounds) => bounds.len() + value.len(),
            Test::Address(networks) => networks.len(),
            Test::Absent(_) => 0,
        };
        match &self.test {
            _ if !evaluation.spend(comparisons) => false,
            Test::Text(patterns) => patterns.iter().any(|pattern| pattern.fits(value, evaluation)),
            Test::TextIgnoringCase(patterns) => {
                patterns.iter().any(|pattern| pattern.fits_ignoring_case(value, evaluation))
            }
            Test::Number(wanted, bounds) => compares(value.parse().ok(), wanted, bounds),
            Test::Date(wanted, bounds) => compares(instant(value), wanted, bounds),
            Test::Address(networks) => value
                .parse::<IpAddr>()
                .is_ok_and(|address| networks.iter().any(|network| network.contains(&address))),
            Test::Absent(_) => false,
        }
    }
}

fn compares<T: PartialOrd>(value: Option<T>, wanted: &[Ordering], bounds: &[T]) -> bool {
    bounds.iter().filter_map(|bound| value.as_ref()?.partial_cmp(bound)).any(|order| wanted.contains(&order))
}

fn orderings(comparison: &str) -> Option<&'static [Ordering]> {
    Some(match comparison {
        "Equals" | "NotEquals" => &[Equal],
        "LessThan" => &[Less],
        "LessThanEquals" => &[Less, Equal],
        "GreaterThan" => &[Greater],
        "GreaterThanEquals" => &[Greater, Equal],
        _ => return None,
    })
}

fn each<T>(operator: &str, values: &[String], parse: fn(&str) -> Option<T>) -> Result<Vec<T>, Invalid> {
    values
        .iter()
        .map(|value| parse(value.trim()).ok_or_else(|| Invalid(format!("{operator} cannot take '{value}'"))))
        .collect()
}

fn boolean(text: &str) -> Option<bool> {
    text.to_ascii_lowercase().parse().ok()
}

fn network(text: &str) -> Option<IpNet> {
    text.parse().ok().or_else(|| text.parse::<IpAddr>().ok().map(IpNet::from))
}

fn instant(text: &str) -> Option<Timestamp> {
    text.parse().ok().map(Timestamp::from_seconds).or_else(|| date::parse_iso(text))
}
