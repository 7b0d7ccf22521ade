//! Which parts of a JSON reply are shown, and how.

use serde::{Deserialize, Serialize};
use weirgate_model::bounds::views::COLUMNS;

use super::at_most;
use super::text::{Field, Line};

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Output {
    #[serde(default)]
    pub fields: Vec<Column>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub table: Option<Table>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Table {
    /// Where the reply has its list.
    #[serde(default = "Field::whole")]
    pub rows: Field,
    pub columns: Vec<Column>,
    /// Where the reply says what the next page starts after. Without it there is one page.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub next: Option<Field>,
    /// What to say in place of a table with no rows.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub empty: Option<Line>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Column {
    pub title: Line,
    pub field: Field,
    #[serde(default)]
    pub format: Format,
}

/// A value that does not fit its format is shown as text.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Format {
    #[default]
    Text,
    Count,
    /// Bytes.
    Size,
    /// Hundredths, shown with two decimals.
    Cents,
    /// RFC 3339, or milliseconds since 1970.
    Time,
}

impl Format {
    pub fn is_number(self) -> bool {
        matches!(self, Self::Count | Self::Size | Self::Cents)
    }
}

impl Output {
    pub(super) fn check(&self) -> Result<(), String> {
        at_most(&self.fields, COLUMNS, "fields")?;
        match &self.table {
            Some(table) if table.columns.is_empty() => Err("the table has no columns".into()),
            Some(table) => at_most(&table.columns, COLUMNS, "columns"),
            None if self.fields.is_empty() => {
                Err("\"output\" needs \"fields\" or a \"table\". Leave it out to show the reply as text"
                    .into())
            }
            None => Ok(()),
        }
    }
}
