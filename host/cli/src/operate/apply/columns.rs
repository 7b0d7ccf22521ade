//! The names that a file may give to a customer's fields.

use operator_types::RATES;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Field {
    Id,
    Name,
    Email,
    Suspended,
    Reseller,
    CustomerOf,
    MaxBuckets,
    Quota,
    MaxObjects,
    /// Each class of operations that has no rate of its own.
    Operations,
    Rate(&'static str),
    /// With the number of the key pair.
    AccessKey(usize),
    SecretKey(usize),
    /// For people only.
    Note,
}

/// The first name of each is the documented one. Letter case, spaces and punctuation do not count.
const NAMES: [(Field, &[&str]); 13] = [
    (Field::Id, &["id", "uid", "user", "user_id", "customer_id"]),
    (Field::Name, &["name", "display_name", "customer_name"]),
    (Field::Email, &["email", "email_address"]),
    (Field::Suspended, &["suspended"]),
    (Field::Reseller, &["reseller"]),
    (Field::CustomerOf, &["customer_of"]),
    (Field::MaxBuckets, &["max_buckets"]),
    (Field::Quota, &["quota", "quota_size", "max_size"]),
    (Field::MaxObjects, &["max_objects", "objects", "quota_objects"]),
    (Field::Operations, &["ops", "limits_ops"]),
    (Field::AccessKey(1), &["access_key", "access_key_id"]),
    (Field::SecretKey(1), &["secret_key", "secret", "secret_access_key"]),
    (Field::Note, &["notes", "note", "comment", "comments"]),
];

#[derive(Clone, Debug, PartialEq)]
pub struct Column {
    pub field: Field,
    /// As the file has it.
    pub title: String,
    /// Of the plain numbers in it, from a title such as `Quota (GB)`.
    pub unit: Option<String>,
}

fn folded(name: &str) -> String {
    name.chars().filter(|letter| letter.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

fn field_named(name: &str) -> Option<Field> {
    let name = folded(name);
    let rate = name.strip_prefix("limits").unwrap_or(&name);
    if let Some(rate) = RATES.into_iter().find(|each| *each == rate) {
        return Some(Field::Rate(rate));
    }
    let stem = name.trim_end_matches(|letter: char| letter.is_ascii_digit());
    let (field, _) = NAMES.iter().find(|(_, names)| names.iter().any(|each| folded(each) == stem))?;
    match (field, &name[stem.len()..]) {
        (field, "") => Some(*field),
        (Field::AccessKey(_), number) => number.parse().ok().map(Field::AccessKey),
        (Field::SecretKey(_), number) => number.parse().ok().map(Field::SecretKey),
        _ => None,
    }
}

impl Column {
    pub fn titled(title: &str) -> Option<Self> {
        let column =
            |field, unit: Option<&str>| Self { field, title: title.into(), unit: unit.map(Into::into) };
        if title.starts_with('#') {
            return Some(column(Field::Note, None));
        }
        if let Some(field) = field_named(title) {
            return Some(column(field, None));
        }
        let in_brackets = title.strip_suffix([')', ']']).and_then(|title| title.rsplit_once(['(', '[']));
        let (name, unit) = in_brackets.or_else(|| title.rsplit_once([' ', '_']))?;
        let field = field_named(name)?;
        let unit = unit.trim();
        let sample = format!("3600 {unit}");
        let is_unit = match field {
            Field::Quota => crate::amounts::size(&sample).is_ok(),
            Field::Rate("download" | "upload") => crate::amounts::bandwidth(&sample).is_ok(),
            Field::Operations | Field::Rate(_) => crate::amounts::operations(&sample).is_ok(),
            _ => false,
        };
        is_unit.then(|| column(field, Some(unit)))
    }
}

/// The end of a sentence that starts with the unknown name.
pub fn unknown(title: &str) -> String {
    let known = Vec::from_iter(NAMES.iter().map(|(_, names)| names[0]).chain(RATES));
    let distance = |name: &&&str| strsim::damerau_levenshtein(&folded(name), &folded(title));
    match known.iter().min_by_key(distance).filter(|nearest| distance(nearest) <= 2) {
        Some(nearest) => format!("is unknown. Did you mean {nearest}?"),
        None => format!("is unknown. The names are {}.", known.join(", ")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn titles_are_read_as_people_write_them() {
        let cases = [
            ("Customer ID", Field::Id, None),
            ("E-Mail", Field::Email, None),
            ("Quota (GB)", Field::Quota, Some("GB")),
            ("quota_gib", Field::Quota, Some("gib")),
            ("Download [MiB/s]", Field::Rate("download"), Some("MiB/s")),
            ("GET (per minute)", Field::Rate("get"), Some("per minute")),
            ("Access key 2", Field::AccessKey(2), None),
            ("# plan", Field::Note, None),
        ];
        for (title, field, unit) in cases {
            let column = Column::titled(title).unwrap();
            assert_eq!((column.field, column.unit.as_deref()), (field, unit), "{title}");
        }
        for title in ["quota (old)", "id2", "plan", "name (GB)"] {
            assert_eq!(Column::titled(title), None, "{title}");
        }
    }
}
