//! The TOML form: a `[[customer]]` for each, or a table `[customer.ID]`. Its keys are the columns' names.

use std::collections::HashSet;

use toml::{Table, Value};

use super::columns::{self, Column, Field};
use super::rows::{Parsed, Row};

const LISTS: [&str; 4] = ["customer", "customers", "user", "users"];

pub fn parse(text: &str) -> Parsed {
    let document = match toml::from_str::<Table>(text) {
        Ok(document) => document,
        // The error's own text quotes the line, which may hold a secret.
        Err(error) => {
            let before = &text.as_bytes()[..error.span().map_or(0, |span| span.start).min(text.len())];
            let line = 1 + before.iter().filter(|byte| **byte == b'\n').count();
            return Parsed::failed(format!("Line {line}: {}.", error.message().trim()));
        }
    };
    let mut parsed = Parsed::default();
    for (name, value) in &document {
        let customers: Vec<(Option<&str>, &Value)> = match value {
            Value::Array(list) if LISTS.contains(&name.as_str()) => {
                list.iter().map(|each| (None, each)).collect()
            }
            Value::Table(by_id) if LISTS.contains(&name.as_str()) => {
                by_id.iter().map(|(id, each)| (Some(id.as_str()), each)).collect()
            }
            _ => {
                return Parsed::failed(format!(
                    "{name:.64?} is unknown. Start each customer with [[customer]]."
                ));
            }
        };
        for (index, (id, customer)) in customers.into_iter().enumerate() {
            let Value::Table(fields) = customer else {
                return Parsed::failed("Start each customer with [[customer]], in double brackets.".into());
            };
            let place = match id.or_else(|| fields.get("id")?.as_str()) {
                Some(id) => format!("Customer {} ({id:.64})", index + 1),
                None => format!("Customer {}", index + 1),
            };
            let mut reader = Reader { row: Row::new(place), seen: HashSet::new(), problems: Vec::new() };
            id.into_iter().for_each(|id| reader.read("id", &Value::String(id.into())));
            fields.iter().for_each(|(name, value)| reader.read(name, value));
            parsed.add(reader.row, reader.problems);
        }
    }
    parsed
}

fn is_key(value: &Value) -> bool {
    let is_part = |name: &String| Column::titled(&format!("{name} 1")).is_some();
    value.as_table().is_some_and(|parts| !parts.is_empty() && parts.keys().all(is_part))
}

struct Reader {
    row: Row,
    seen: HashSet<Field>,
    problems: Vec<String>,
}

impl Reader {
    fn read(&mut self, name: &str, value: &Value) {
        match (name, value) {
            ("quota" | "limits", Value::Table(parts)) => {
                parts.iter().for_each(|(part, value)| self.read(&format!("{name}.{part}"), value));
            }
            ("keys" | "key", Value::Array(keys)) if keys.iter().all(is_key) => {
                self.row.wanted.keys.get_or_insert_default();
                for (number, key) in (1..).zip(keys.iter().filter_map(Value::as_table)) {
                    key.iter().for_each(|(part, value)| self.read(&format!("{part} {number}"), value));
                }
            }
            ("keys" | "key", _) => {
                self.problems.push(format!("{name} is a list of {{ access_key, secret_key }}"))
            }
            _ => {
                let outcome = self.set(name, value);
                self.problems.extend(outcome.err());
            }
        }
    }

    fn set(&mut self, name: &str, value: &Value) -> Result<(), String> {
        let unknown = || format!("{name:.64?} {}", columns::unknown(name).trim_end_matches('.'));
        let Column { field, unit, .. } = Column::titled(name).ok_or_else(unknown)?;
        if field != Field::Note && !self.seen.insert(field) {
            return Err(format!("{name} is given twice"));
        }
        let unit = unit.unwrap_or_default();
        let text = match value {
            Value::String(text) if text.parse::<f64>().is_ok() => format!("{text} {unit}"),
            Value::String(text) => text.clone(),
            Value::Integer(number) => format!("{number} {unit}"),
            Value::Float(number) if !unit.is_empty() => format!("{number} {unit}"),
            Value::Boolean(flag) => flag.to_string(),
            _ => return Err(format!("write the value of {name} in quotes")),
        };
        match text.trim() {
            "" => Err(format!("{name} is empty. Leave it out to keep what the customer has")),
            text => self.row.set(field, text).map_err(|why| format!("in {name}, {why}")),
        }
    }
}
