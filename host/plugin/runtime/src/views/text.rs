//! The kinds of text in commands and pages. Each is checked whenever it is read, so the command line need
//! not trust a gateway with what it puts in a completion script.

use std::fmt;
use std::ops::Deref;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use weirgate_model::bounds::views::{LINE_CHARACTERS, WORD_BYTES, WORDS};

macro_rules! checked_text {
    ($(#[$doc:meta])* $name:ident, $is_valid:expr, $rule:literal) => {
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
        #[serde(try_from = "String")]
        pub struct $name(String);

        impl TryFrom<String> for $name {
            type Error = String;

            fn try_from(text: String) -> Result<Self, String> {
                if $is_valid(&text) { Ok(Self(text)) } else { Err(format!("{text:?} {}", format!($rule))) }
            }
        }

        impl Deref for $name {
            type Target = str;

            fn deref(&self) -> &str {
                &self.0
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                out.pad(&self.0)
            }
        }
    };
}

checked_text!(
    /// The name of an input or a page.
    Word,
    is_word,
    "is not a name: use up to {WORD_BYTES} lower-case letters, digits and hyphens, starting with a letter"
);
checked_text!(
    /// What is typed after `weirgate`, such as `plan assign`.
    Words,
    are_words,
    "is not a command: use 1 to {WORDS} words other than \"help\", each of up to {WORD_BYTES} lower-case letters, \
     digits and hyphens, starting with a letter"
);
checked_text!(
    Choice,
    is_choice,
    "is not a choice: use up to {WORD_BYTES} letters, digits, dots, hyphens and underscores"
);
checked_text!(
    /// Text for people.
    Line,
    is_line,
    "must be one line of 1 to {LINE_CHARACTERS} characters, with no control characters"
);
checked_text!(
    /// A line in which `{name}` stands for a value.
    Template,
    is_template,
    "must be one line of 1 to {LINE_CHARACTERS} characters, with braces only around a name, as in {{month}}"
);
checked_text!(
    /// A place in a JSON value, such as `quota.max_bytes`. `.` is the value itself.
    Field,
    is_field,
    "is not a field: write it like total or quota.max_bytes"
);

fn is_word(text: &str) -> bool {
    text.len() <= WORD_BYTES
        && text.starts_with(|first: char| first.is_ascii_lowercase())
        && text.bytes().all(|byte| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'-')
}

fn are_words(text: &str) -> bool {
    text.split(' ').count() <= WORDS && text.split(' ').all(|word| is_word(word) && word != "help")
}

fn is_choice(text: &str) -> bool {
    (1..=WORD_BYTES).contains(&text.len()) && is_made_of(text, b"._-")
}

fn is_line(text: &str) -> bool {
    let reorders = |letter| matches!(letter, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    (1..=LINE_CHARACTERS).contains(&text.chars().count())
        && !text.contains(|letter: char| letter.is_control() || reorders(letter))
}

fn is_template(text: &str) -> bool {
    let is_closed =
        |piece: &str| piece.split_once('}').is_some_and(|(name, rest)| is_field(name) && !rest.contains('}'));
    let mut pieces = text.split('{');
    is_line(text) && pieces.next().is_some_and(|start| !start.contains('}')) && pieces.all(is_closed)
}

fn is_field(text: &str) -> bool {
    let is_key = |key: &str| !key.is_empty() && is_made_of(key, b"_-:");
    text == "." || (text.len() <= LINE_CHARACTERS && text.split('.').all(is_key))
}

/// Whether `text` has only ASCII letters, digits and `marks`.
pub(super) fn is_made_of(text: &str, marks: &[u8]) -> bool {
    text.bytes().all(|byte| byte.is_ascii_alphanumeric() || marks.contains(&byte))
}

impl Words {
    pub fn first(&self) -> &str {
        self.split(' ').next().unwrap_or_default()
    }

    /// Whether one starts with all the words of the other.
    pub(super) fn overlaps(&self, other: &Self) -> bool {
        self.split(' ').zip(other.split(' ')).all(|(ours, theirs)| ours == theirs)
    }
}

impl Template {
    pub(super) fn names(&self) -> impl Iterator<Item = &str> {
        self.split('{').skip(1).filter_map(|piece| Some(piece.split_once('}')?.0))
    }

    pub(super) fn fill<'a>(&self, value_of: impl Fn(&str) -> &'a str) -> String {
        let filled = |piece: &str| match piece.split_once('}') {
            Some((name, rest)) => format!("{}{rest}", value_of(name)),
            None => piece.to_owned(),
        };
        self.split('{').map(filled).collect()
    }
}

impl Field {
    /// Null if `value` has no such field.
    pub fn of<'a>(&self, value: &'a Value) -> &'a Value {
        value.pointer(&self.pointer()).unwrap_or(&Value::Null)
    }

    pub fn of_mut<'a>(&self, value: &'a mut Value) -> Option<&'a mut Value> {
        value.pointer_mut(&self.pointer())
    }

    pub(super) fn whole() -> Self {
        Self(".".to_owned())
    }

    fn pointer(&self) -> String {
        self.split('.').filter(|key| !key.is_empty()).flat_map(|key| ["/", key]).collect()
    }
}
