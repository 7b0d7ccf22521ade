//! A command's arguments and options, which are also the fields of its form.

use serde::{Deserialize, Serialize};
use serde_json::Value;
use weirgate_model::amount::{self, Most};
use weirgate_model::bounds::views::{CHOICES, VALUE_BYTES};

use super::at_most;
use super::text::{Choice, Line, Word};

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Input {
    pub name: Word,
    #[serde(default, rename = "type")]
    pub kind: InputType,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub help: Option<Line>,
    /// Without it, an argument with no default is required, and an option is not.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) required: Option<bool>,
    /// As it would be typed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub default: Option<Line>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub choices: Vec<Choice>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    min: Option<i64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    max: Option<i64>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum InputType {
    #[default]
    Text,
    Integer,
    /// A switch, which is false unless it is given.
    Boolean,
    Size,
    Choice,
    /// Its content is the request's body.
    File,
}

impl Input {
    /// The value of what was typed. The error says what to type.
    pub fn parse(&self, text: &str) -> Result<Value, String> {
        if text.len() > VALUE_BYTES {
            return Err(format!("it can have {VALUE_BYTES} bytes at most"));
        }
        match self.kind {
            InputType::Text | InputType::File => Ok(text.into()),
            InputType::Boolean => {
                text.parse::<bool>().map(Value::from).map_err(|_| "write true or false".to_owned())
            }
            InputType::Choice if self.choices.iter().any(|choice| **choice == *text) => Ok(text.into()),
            InputType::Choice => {
                let choices: Vec<&str> = self.choices.iter().map(|choice| &**choice).collect();
                Err(format!("write one of {}", choices.join(", ")))
            }
            InputType::Integer => {
                let number: i64 = text.trim().parse().map_err(|_| "write a whole number")?;
                self.check_range(number.into(), "").map(|()| number.into())
            }
            InputType::Size => {
                let Most(bytes) = amount::size(text)?;
                self.check_range(bytes.map_or(i128::MAX, i128::from), " bytes").map(|()| bytes.into())
            }
        }
    }

    /// What counts as typed when nothing is.
    pub(super) fn fallback(&self) -> Option<&str> {
        self.default.as_deref().or((self.kind == InputType::Boolean).then_some("false"))
    }

    fn check_range(&self, number: i128, unit: &str) -> Result<(), String> {
        match (self.min, self.max) {
            (Some(min), _) if number < min.into() => Err(format!("it must be at least {min}{unit}")),
            (_, Some(max)) if number > max.into() => Err(format!("it must be at most {max}{unit}")),
            _ => Ok(()),
        }
    }

    pub(super) fn check(&self) -> Result<(), String> {
        let name = &self.name;
        let is_number = matches!(self.kind, InputType::Integer | InputType::Size);
        let is_required = self.required == Some(true);
        at_most(&self.choices, CHOICES, "choices")?;
        if (self.kind == InputType::Choice) == self.choices.is_empty() {
            return Err(format!("{name} needs both \"type\": \"choice\" and \"choices\", or neither"));
        }
        if !is_number && self.min.or(self.max).is_some() {
            return Err(format!("{name} has \"min\" or \"max\", which only an integer or a size can have"));
        }
        if self.min.zip(self.max).is_some_and(|(min, max)| min > max) {
            return Err(format!("the \"min\" of {name} is above its \"max\""));
        }
        if self.kind == InputType::Boolean && (is_required || self.default.is_some()) {
            return Err(format!("{name} is a switch, so it cannot be required or have a default"));
        }
        let Some(default) = &self.default else { return Ok(()) };
        if is_required || self.kind == InputType::File {
            return Err(format!("{name} is required or a file, so it cannot have a default"));
        }
        self.parse(default).map(drop).map_err(|why| format!("the default of {name} is wrong: {why}"))
    }
}
