//! One entry of a manifest's `commands`, and the request that it makes of what was typed.

use std::collections::BTreeMap;

use bytes::Bytes;
use http::Method;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use weirgate_model::amount::UNLIMITED;
use weirgate_model::bounds::views::INPUTS;

use super::input::{Input, InputType};
use super::output::{Output, Table};
use super::request::{RequestTemplate, is_segment};
use super::text::{Line, Template, Words};
use super::{Audience, at_most};
use crate::route::{Access, RouteSpec};

/// The request of a table with pages has these two besides its inputs.
pub const AFTER: &str = "after";
pub const LIMIT: &str = "limit";

/// The flags that the command line adds to a plugin's own.
pub const RESERVED_NAMES: &[&str] = &[
    "access-key",
    AFTER,
    "all",
    "config",
    "csv",
    "data-dir",
    "endpoint",
    "endpoint-url",
    "help",
    "json",
    LIMIT,
    "secret-key",
    "yes",
];

/// What was typed, by the name of its input. For a file it is the file's name.
pub type Values = BTreeMap<String, String>;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Command {
    pub words: Words,
    pub help: Line,
    #[serde(default, rename = "for")]
    pub audience: Audience,
    #[serde(default)]
    pub arguments: Vec<Input>,
    #[serde(default)]
    pub options: Vec<Input>,
    pub request: RequestTemplate,
    /// What the user must agree to first.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub confirm: Option<Template>,
    /// What to say after a success.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub done: Option<Template>,
    /// Without this and `done`, the reply is shown as text.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub output: Option<Output>,
}

pub struct PreparedRequest {
    pub method: Method,
    /// The path and the query.
    pub target: String,
    pub content_type: Option<&'static str>,
    pub body: Bytes,
}

impl Command {
    pub fn inputs(&self) -> impl Iterator<Item = &Input> {
        self.arguments.iter().chain(&self.options)
    }

    pub fn requires(&self, input: &Input) -> bool {
        let is_argument = self.arguments.iter().any(|argument| argument.name == input.name);
        input.required.unwrap_or(is_argument && input.default.is_none())
    }

    pub fn file(&self) -> Option<&Input> {
        self.inputs().find(|input| input.kind == InputType::File)
    }

    pub fn table(&self) -> Option<&Table> {
        self.output.as_ref()?.table.as_ref()
    }

    pub fn has_pages(&self) -> bool {
        self.table().is_some_and(|table| table.next.is_some())
    }

    /// `confirm` or `done`, with what was typed.
    pub fn fill(&self, template: &Template, values: &Values) -> String {
        template.fill(|name| {
            let typed = values.get(name).map(String::as_str);
            typed.or_else(|| self.input(name)?.fallback()).unwrap_or_default()
        })
    }

    /// `file` is the content of the file that `values` names. The error names the input that is wrong.
    pub fn prepare(&self, values: &Values, file: Bytes) -> Result<PreparedRequest, String> {
        let mut parsed = self.parse(values)?;
        let target = self.request.target(|name| match parsed.get(name)? {
            Value::String(text) => Some(text.clone()),
            Value::Null => Some(UNLIMITED.to_owned()),
            other => Some(other.to_string()),
        });
        let (content_type, body) = if self.file().is_some_and(|input| values.contains_key(&*input.name)) {
            (Some("application/octet-stream"), file)
        } else if !file.is_empty() {
            return Err("there is a body, but no file is named".into());
        } else if self.members().next().is_some() {
            parsed.retain(|name, _| self.members().any(|input| *input.name == **name));
            (Some("application/json"), Value::Object(parsed).to_string().into())
        } else {
            (None, Bytes::new())
        };
        Ok(PreparedRequest { method: self.request.method.clone(), target, content_type, body })
    }

    fn parse(&self, values: &Values) -> Result<Map<String, Value>, String> {
        let mut parsed = Map::new();
        for (name, text) in values.iter().filter(|(name, _)| self.input(name).is_none()) {
            if !self.is_paging(name) {
                return Err(format!("the command has no input {name:?}"));
            }
            parsed.insert(name.clone(), text.as_str().into());
        }
        for input in self.inputs() {
            let name = &*input.name;
            match values.get(name).map(String::as_str).or(input.fallback()) {
                Some(text) if !is_segment(text) && self.request.names_in_path().any(|each| each == name) => {
                    return Err(format!("{name} cannot be {text:?}"));
                }
                Some(text) => {
                    parsed
                        .insert(name.to_owned(), input.parse(text).map_err(|why| format!("{name}: {why}"))?);
                }
                None if self.requires(input) => return Err(format!("{name} is required")),
                None => {}
            }
        }
        Ok(parsed)
    }

    pub(super) fn input(&self, name: &str) -> Option<&Input> {
        self.inputs().find(|input| *input.name == *name)
    }

    /// The inputs that the request does not name. They are the members of its JSON body.
    fn members(&self) -> impl Iterator<Item = &Input> {
        self.inputs().filter(|input| input.kind != InputType::File && !self.request_names(&input.name))
    }

    fn request_names(&self, name: &str) -> bool {
        self.request.names().any(|each| each == name)
    }

    fn is_paging(&self, name: &str) -> bool {
        self.has_pages() && [AFTER, LIMIT].contains(&name)
    }

    pub(super) fn check(&self, routes: &[RouteSpec]) -> Result<(), String> {
        self.check_inputs()?;
        self.output.iter().try_for_each(Output::check)?;
        self.check_request()?;
        let mut spoken = self.confirm.iter().chain(&self.done).flat_map(Template::names);
        if let Some(name) = spoken.find(|name| self.input(name).is_none()) {
            return Err(format!("\"confirm\" or \"done\" names {{{name}}}, which is no argument or option"));
        }
        let request = &self.request;
        let route = request.route_among(routes).ok_or_else(|| {
            format!(
                "no route of this plugin serves {request}. The method and the path must be a route's, and its \
                 subresource must come first in the query"
            )
        })?;
        let is_for_administrators =
            matches!(route.access, Access::Operator | Access::System | Access::Cap { .. });
        if self.audience == Audience::Customers && is_for_administrators {
            return Err(format!("customers cannot call {request}, because its access is {}", route.access));
        }
        Ok(())
    }

    fn check_inputs(&self) -> Result<(), String> {
        let inputs = Vec::from_iter(self.inputs());
        at_most(&inputs, INPUTS, "arguments and options")?;
        for (place, input) in inputs.iter().enumerate() {
            let name = &input.name;
            input.check()?;
            if RESERVED_NAMES.contains(&&**name) {
                return Err(format!("the command line itself has --{name}. Use another name"));
            }
            if inputs[..place].iter().any(|earlier| earlier.name == *name) {
                return Err(format!("two arguments or options are called {name}"));
            }
        }
        if let Some(switch) = self.arguments.iter().find(|argument| argument.kind == InputType::Boolean) {
            return Err(format!("{} is a switch, so it belongs in \"options\"", switch.name));
        }
        let mut rest = self.arguments.iter().skip_while(|argument| self.requires(argument));
        if let Some(late) = rest.find(|argument| self.requires(argument)) {
            return Err(format!("the required argument {} follows one that may be left out", late.name));
        }
        at_most(&Vec::from_iter(self.inputs().filter(|input| input.kind == InputType::File)), 1, "files")
    }

    fn check_request(&self) -> Result<(), String> {
        let is_read = self.request.method == Method::GET;
        let is_value = |name: &str| self.input(name).is_some_and(|input| input.kind != InputType::File);
        if let Some(name) = self.request.names().find(|name| !is_value(name) && !self.is_paging(name)) {
            return Err(format!("the request names {{{name}}}, which is a file, or no argument or option"));
        }
        let always_has_value = |name: &str| {
            self.input(name).is_some_and(|input| self.requires(input) || input.fallback().is_some())
        };
        if let Some(name) = self.request.names_in_path().find(|name| !always_has_value(name)) {
            return Err(format!("{{{name}}} is in the path, so it must be required or have a default"));
        }
        if self.has_pages() && !(is_read && self.request_names(AFTER) && self.request_names(LIMIT)) {
            return Err(format!("a table with \"next\" needs a GET that names {{{AFTER}}} and {{{LIMIT}}}"));
        }
        match (self.file(), self.members().next()) {
            (Some(file), _) if is_read => Err(format!("a GET has no body, so it cannot send {}", file.name)),
            (file, Some(member)) if is_read || file.is_some() => Err(format!(
                "the request must name {{{}}}, because a GET or a command with a file sends no JSON body",
                member.name
            )),
            _ => Ok(()),
        }
    }
}
