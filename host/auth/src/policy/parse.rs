//! Reads a policy's JSON. Wherever a list is allowed, so is its single item.

use serde_json::{Map, Value};
use weirgate_model::{Invalid, bounds};

use super::{
    Clause, Condition, Effect, Pattern, Policy, Principal, Resource, Statement, actions, json, keys,
};

type Result<T> = std::result::Result<T, Invalid>;
type Fields = Map<String, Value>;

impl Policy {
    pub fn parse(text: &str) -> Result<Self> {
        Invalid::unless(text.len() <= bounds::POLICY_BYTES, || {
            format!("a policy may have at most {} bytes", bounds::POLICY_BYTES)
        })?;
        let document =
            json::parse(text).map_err(|error| Invalid(format!("the policy is not valid JSON: {error}")))?;
        let document = fields(&document, "a policy", &["Version", "Id", "Statement"])?;
        let variables = match document.get("Version").map(Value::as_str) {
            Some(Some("2012-10-17")) => true,
            None | Some(Some("2008-10-17")) => false,
            _ => return Err(Invalid("Version must be 2012-10-17 or 2008-10-17".into())),
        };
        let statements = document.get("Statement").map(list).unwrap_or_default();
        Invalid::unless(!statements.is_empty(), || "a policy needs a Statement".into())?;
        Ok(Self {
            statements: statements.iter().map(|each| statement(each, variables)).collect::<Result<_>>()?,
        })
    }
}

fn statement(value: &Value, variables: bool) -> Result<Statement> {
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
    let principals = clause(fields, "Principal", principals)?;
    Invalid::unless(!principals.negated || effect == Effect::Deny, || {
        "NotPrincipal can only go with Deny".into()
    })?;
    Ok(Statement {
        effect,
        principals,
        actions: clause(fields, "Action", |value| texts(value)?.iter().map(|text| action(text)).collect())?,
        resources: clause(fields, "Resource", |value| {
            texts(value)?.iter().map(|text| resource(text, variables)).collect()
        })?,
        conditions: fields
            .get("Condition")
            .map(|value| conditions(value, variables))
            .transpose()?
            .unwrap_or_default(),
    })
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

fn action(text: &str) -> Result<Pattern> {
    let name =
        actions::usual_name(text).ok_or_else(|| Invalid(format!("'{text}' is not an action of S3")))?;
    Ok(Pattern::new(&name, true, false))
}

fn resource(text: &str, variables: bool) -> Result<Resource> {
    let (tenant, path) = match text.splitn(6, ':').collect::<Vec<_>>()[..] {
        ["*"] => ("", "*"),
        ["arn", _, "s3" | "*", _, tenant, path] if !path.is_empty() => (tenant, path),
        _ => {
            return Err(Invalid(format!(
                "the resource '{text}' is not an ARN such as arn:aws:s3:::BUCKET/KEY"
            )));
        }
    };
    Ok(Resource {
        tenant: (!["", "*"].contains(&tenant)).then(|| tenant.into()),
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
