//! The parameters that the actions share, each checked as it is read.

use std::collections::BTreeMap;
use std::sync::Arc;

use weirgate_api::{Code, Error, Result};
use weirgate_auth::Query;
use weirgate_auth::policy::{Kind, Policy};
use weirgate_model::iam::{self, PrincipalTags};
use weirgate_model::{Invalid, bounds};

/// AWS has these. To pass over one would give a session other terms than it asked for.
const UNSUPPORTED: [&str; 4] = ["PolicyArns", "ProvidedContexts", "SourceIdentity", "TransitiveTagKeys"];

pub fn invalid(Invalid(rule): Invalid) -> Error {
    Code::ValidationError.because(rule)
}

#[derive(Clone, Copy)]
pub struct Parameters<'a> {
    query: &'a Query,
    shortest_session: u64,
}

impl<'a> Parameters<'a> {
    pub fn new(query: &'a Query, shortest_session: u64) -> Result<Self> {
        let parameters = Self { query, shortest_session };
        parameters.refuse(&UNSUPPORTED).map(|()| parameters)
    }

    /// An empty list comes as its name without a value, and passes.
    pub fn refuse(self, names: &[&str]) -> Result<()> {
        let given = self.query.iter().filter(|(_, value)| !value.is_empty());
        match given.filter_map(|(name, _)| name.split('.').next()).find(|name| names.contains(name)) {
            Some(name) => Err(Code::ValidationError.because(format!("{name} is not supported here"))),
            None => Ok(()),
        }
    }

    pub fn optional(self, name: &str, least: usize, most: usize) -> Result<Option<&'a str>> {
        match self.query.get(name) {
            Some(text) if !(least..=most).contains(&text.chars().count()) => {
                Err(Code::ValidationError
                    .because(format!("{name} must be {least} to {most} characters long")))
            }
            text => Ok(text),
        }
    }

    pub fn required(self, name: &str, least: usize, most: usize) -> Result<&'a str> {
        self.optional(name, least, most)?
            .ok_or_else(|| Code::ValidationError.because(format!("{name} is required")))
    }

    /// The role's account, and its path and name.
    pub fn role(self) -> Result<(&'a str, &'a str)> {
        iam::parse_arn(self.required("RoleArn", 1, bounds::ARN_BYTES)?, "role").map_err(invalid)
    }

    pub fn session_name(self) -> Result<&'a str> {
        let name = self.required("RoleSessionName", 2, bounds::ROLE_NAME_BYTES)?;
        iam::check_name("RoleSessionName", name, 2, bounds::ROLE_NAME_BYTES).map_err(invalid)?;
        Ok(name)
    }

    pub fn seconds(self, most: u64) -> Result<u64> {
        let Some(text) = self.query.get("DurationSeconds") else { return Ok(bounds::USUAL_SESSION_SECONDS) };
        let least = self.shortest_session;
        let refusal = || Code::ValidationError.because(format!("DurationSeconds must be {least} to {most}"));
        text.trim().parse().ok().filter(|seconds| (least..=most).contains(seconds)).ok_or_else(refusal)
    }

    pub fn policy(self) -> Result<Option<Arc<str>>> {
        let Some(text) = self.optional("Policy", 1, bounds::SESSION_POLICY_CHARACTERS)? else {
            return Ok(None);
        };
        Policy::parse(Kind::Identity, text).map_err(|why| Code::MalformedPolicyDocument.because(why.0))?;
        Ok(Some(text.into()))
    }

    /// From `Tags.member.N.Key` and `Tags.member.N.Value`.
    pub fn tags(self) -> Result<PrincipalTags> {
        let mut members = BTreeMap::<_, (&str, &str)>::new();
        for (name, text) in self.query.iter() {
            match name.strip_prefix("Tags.member.").and_then(|rest| rest.split_once('.')) {
                Some((number, "Key")) => members.entry(number).or_default().0 = text,
                Some((number, "Value")) => members.entry(number).or_default().1 = text,
                _ => {}
            }
        }
        PrincipalTags::new(members.into_values()).map_err(invalid)
    }

    /// A device's serial, and its code.
    pub fn one_time_code(self) -> Result<Option<(&'a str, &'a str)>> {
        match (self.optional("SerialNumber", 1, 256)?, self.query.get("TokenCode")) {
            (None, None) => Ok(None),
            (Some(serial), Some(code)) => Ok(Some((serial, code))),
            _ => Err(Code::AccessDenied.because("MFA needs both SerialNumber and TokenCode")),
        }
    }
}
