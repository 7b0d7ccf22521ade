//! Reads a policy's JSON. Wherever a list is allowed, so is its single item.

use std::collections::HashSet;

use serde_json::{Map, Value};
use weirgate_model::{Invalid, bounds};

use super::{
    Clause, Condition, Effect, Kind, Pattern, Policy, Principal, Resource, Statement, actions, json, keys,
};

type Result<T> = std::result::Result<T, Invalid>;
type Fields = Map<String, Value>;

impl Policy {
    pub fn parse(kind: Kind, text: &str) -> Result<Self> {
        Invalid::unless(text.len() <= bounds::POLICY_BYTES, || {
            format!("a policy may have at most {} bytes", bounds::POLICY_BYTES)
        })?;
        let document =
            json::parse(text).map_err(|error| Invalid(format!("the policy is not valid JSON: {error}")))?;
        let document = fields(&document, "a policy", &["Version", "Id", "Statement"])?;
        let variables = match document.get("Version").map(Value::as_str) {
            Some(Some("2012-10-17")) => true,
            // As Ceph's guide writes it in a trust policy.
            Some(Some("2020-01-17")) if kind == Kind::Trust => true,
            None | Some(Some("2008-10-17")) => false,
            _ => return Err(Invalid("Version must be 2012-10-17 or 2008-10-17".into())),
        };
        let statements = document.get("Statement").map(list).unwrap_or_default();
        Invalid::unless(!statements.is_empty(), || "a policy needs a Statement".into())?;
        let mut seen = HashSet::new();
        let mut sids =
            statements.iter().filter_map(|each| each["Sid"].as_str()).filter(|sid| !sid.is_empty());
        Invalid::unless(kind == Kind::Bucket || sids.all(|sid| seen.insert(sid)), || {
            "two statements have the same Sid".into()
        })?;
        Ok(Self {
            statements: statements
                .iter()
                .map(|each| statement(kind, each, variables))
                .collect::<Result<_>>()?,
        })
    }
}

fn statement(kind: Kind, value: &Value, variables: bool) -> Result<Statement> {
    let known = [
        "Sid",
        "Effect",
        "Principal",
        "NotPrincipal",
        "Action",
        "NotAction",
        "Resource",
        "NotResource",
        "Condition",
    ];
    let fields = fields(value, "a statement", &known)?;
    let effect = match fields.get("Effect").and_then(Value::as_str) {
        Some("Allow") => Effect::Allow,
        Some("Deny") => Effect::Deny,
        _ => return Err(Invalid("Effect must be Allow or Deny".into())),
    };
    let principals = match kind {
        Kind::Identity => implied(fields, "Principal", Principal::Everyone)?,
        Kind::Bucket | Kind::Trust => clause(fields, "Principal", principals)?,
    };
    let resources = match kind {
        Kind::Trust => implied(fields, "Resource", resource(kind, "*", false)?)?,
        Kind::Bucket if only_configures_bucket(fields) => {
            implied(fields, "Resource", resource(kind, "*", false)?)?
        }
        Kind::Bucket | Kind::Identity => clause(fields, "Resource", |value| {
            texts(value)?.iter().map(|text| resource(kind, text, variables)).collect()
        })?,
    };
    Invalid::unless(!principals.negated || effect == Effect::Deny, || {
        "NotPrincipal can only go with Deny".into()
    })?;
    Ok(Statement {
        effect,
        principals,
        actions: clause(fields, "Action", |value| {
            texts(value)?.iter().map(|text| action(kind, text)).collect()
        })?,
        resources,
        conditions: fields
            .get("Condition")
            .map(|value| conditions(value, variables))
            .transpose()?
            .unwrap_or_default(),
    })
}

/// As in Ceph, a statement may leave out its resource. Here it may only where that can be nothing but the bucket.
fn only_configures_bucket(fields: &Fields) -> bool {
    let configures =
        |action: &String| action.starts_with("s3:PutBucket") || action.starts_with("s3:GetBucket");
    ["Resource", "NotResource"].iter().all(|name| fields.get(*name).is_none())
        && fields.get("Action").is_some_and(|value| texts(value).is_ok_and(|all| all.iter().all(configures)))
}

fn clause<T>(fields: &Fields, name: &str, read: impl Fn(&Value) -> Result<Vec<T>>) -> Result<Clause<T>> {
    let (negated, items) = match (fields.get(name), fields.get(&format!("Not{name}"))) {
        (Some(value), None) => (false, read(value)?),
        (None, Some(value)) => (true, read(value)?),
        _ => return Err(Invalid(format!("a statement needs either {name} or Not{name}"))),
    };
    Invalid::unless(!items.is_empty(), || format!("{name} must not be empty"))?;
    Ok(Clause { negated, items })
}

/// An element that is whatever the policy is attached to. `*` says no more than that, and passes.
fn implied<T>(fields: &Fields, name: &str, any: T) -> Result<Clause<T>> {
    let is_silent = fields.get(name).is_none_or(|value| list(value) == ["*"]);
    Invalid::unless(is_silent && !fields.contains_key(&format!("Not{name}")), || {
        format!("this kind of policy takes no {name}")
    })?;
    Ok(Clause { negated: false, items: vec![any] })
}

fn principals(value: &Value) -> Result<Vec<Principal>> {
    if list(value) == ["*"] {
        return Ok(vec![Principal::Everyone]);
    }
    let mut principals = Vec::new();
    for (kind, names) in object(value, "Principal")? {
        for name in texts(names)? {
            principals.push(Principal::parse(kind, &name)?);
        }
    }
    Ok(principals)
}

fn action(kind: Kind, text: &str) -> Result<Pattern> {
    let (name, services) = match kind {
        Kind::Bucket => (actions::usual_name(text), "S3"),
        Kind::Trust => (actions::of_sts(text), "STS"),
        Kind::Identity => {
            let name = actions::usual_name(text).or_else(|| actions::of_sts(text));
            (name.or_else(|| actions::of_iam(text)).or_else(|| actions::of_sns(text)), "S3, IAM, STS or SNS")
        }
    };
    let name = name.ok_or_else(|| Invalid(format!("'{text}' is not an action of {services}")))?;
    Ok(Pattern::new(&name, true, false))
}

fn resource(kind: Kind, text: &str, variables: bool) -> Result<Resource> {
    let is_identity = kind == Kind::Identity;
    let (service, account, path) = match text.splitn(6, ':').collect::<Vec<_>>()[..] {
        ["*"] => (None, "", "*"),
        ["arn", _, "*", _, account, path] if !path.is_empty() => (None, account, path),
        ["arn", _, "s3", _, account, path] if !path.is_empty() => (Some("s3"), account, path),
        ["arn", _, "iam", _, account, path] if !path.is_empty() && is_identity => {
            (Some("iam"), account, path)
        }
        ["arn", _, "sns", _, account, path] if !path.is_empty() && is_identity => {
            (Some("sns"), account, path)
        }
        _ => {
            return Err(Invalid(format!(
                "the resource '{text}' is not an ARN such as arn:aws:s3:::BUCKET/KEY"
            )));
        }
    };
    Ok(Resource {
        // A bucket's policy is asked about nothing but S3.
        service: service.filter(|_| is_identity),
        account: (!["", "*"].contains(&account)).then(|| account.into()),
        path: Pattern::new(path, true, variables),
    })
}

fn conditions(value: &Value, variables: bool) -> Result<Vec<Condition>> {
    let mut conditions = Vec::new();
    for (operator, tests) in object(value, "Condition")? {
        for (key, values) in object(tests, operator)? {
            Invalid::unless(keys::is_known(key), || format!("'{key}' is not a condition key"))?;
            conditions.push(Condition::parse(operator, key, &texts(values)?, variables)?);
        }
    }
    Ok(conditions)
}

fn object<'a>(value: &'a Value, what: &str) -> Result<&'a Fields> {
    value.as_object().ok_or_else(|| Invalid(format!("{what} must be a JSON object")))
}

fn fields<'a>(value: &'a Value, what: &str, known: &[&str]) -> Result<&'a Fields> {
    let fields = object(value, what)?;
    match fields.keys().find(|name| !known.contains(&name.as_str())) {
        Some(name) => Err(Invalid(format!("{what} has no field '{name}'"))),
        None => Ok(fields),
    }
}

fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice)
}

fn texts(value: &Value) -> Result<Vec<String>> {
    let text = |item: &Value| match item {
        Value::String(text) => Ok(text.clone()),
        Value::Bool(_) | Value::Number(_) => Ok(item.to_string()),
        _ => Err(Invalid(format!("{item} stands where a string should"))),
    };
    list(value).iter().map(text).collect()
}
