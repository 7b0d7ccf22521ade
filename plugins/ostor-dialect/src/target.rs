use weirgate_sdk::users::{self, User};
use weirgate_sdk::{Error, Query, Result, Subject};

/// The one parameter among `names` that the query has, with its value. Two of them are an error.
pub fn one_of<'a>(query: &'a Query, names: &[&str]) -> Result<Option<(&'a str, &'a str)>> {
    let mut given = query.iter().filter(|(name, _)| names.contains(name));
    match (given.next(), given.next()) {
        (Some((first, _)), Some((second, _))) => {
            Err(Error::invalid(format!("The parameters {first} and {second} cannot be used together.")))
        }
        (only, _) => Ok(only),
    }
}

/// The user that `emailAddress` or `id` names, if either is there.
pub fn optional_user(query: &Query) -> Result<Option<User>> {
    let Some((name, value)) = one_of(query, &["emailAddress", "id"])? else { return Ok(None) };
    let value = filled(name, value)?;
    if name == "id" { users::find_by_id(value) } else { users::find_by_email(value) }.map(Some)
}

/// The user that `emailAddress` or `id` names.
pub fn named_user(query: &Query) -> Result<User> {
    optional_user(query)?.ok_or_else(|| Error::invalid("Name the user with emailAddress or id."))
}

/// The user or bucket that `emailAddress`, `id` or `bucket` names.
pub fn named_subject(query: &Query) -> Result<Subject> {
    match one_of(query, &["emailAddress", "id", "bucket"])? {
        Some(("bucket", name)) => Ok(Subject::Bucket(filled("bucket", name)?.to_owned())),
        Some(_) => Ok(Subject::User(named_user(query)?.id())),
        None => Err(Error::invalid("Name a user with emailAddress or id, or a bucket with bucket.")),
    }
}

/// A parameter that must be there, and not empty.
pub fn required<'a>(query: &'a Query, name: &str) -> Result<&'a str> {
    filled(
        name,
        query.text(name).ok_or_else(|| Error::invalid(format!("The parameter {name} is required.")))?,
    )
}

fn filled<'a>(name: &str, value: &'a str) -> Result<&'a str> {
    match value.trim() {
        "" => Err(Error::invalid(format!("The parameter {name} is empty."))),
        value => Ok(value),
    }
}
