//! The inline policies of roles and users, whose actions differ only in the parameter that names the holder.

use serde_json::Value;
use weirgate_sdk::iam::{self, Holder};
use weirgate_sdk::{Query, Result, json};

use crate::protocol::{self, text};

#[derive(Clone, Copy)]
pub struct Of {
    parameter: &'static str,
    holder: fn(String) -> Holder,
}

pub const ROLE: Of = Of { parameter: "RoleName", holder: Holder::Role };
pub const USER: Of = Of { parameter: "UserName", holder: Holder::User };

impl Of {
    fn read(self, form: &Query) -> Result<Holder> {
        Ok((self.holder)(text(form, self.parameter)?.into()))
    }
}

pub fn put(form: &Query, of: Of) -> Result<Value> {
    iam::put_policy(&of.read(form)?, text(form, "PolicyName")?, text(form, "PolicyDocument")?)
        .map(Value::from)
}

pub fn get(form: &Query, of: Of) -> Result<Value> {
    let name = text(form, "PolicyName")?;
    let document = protocol::document(&iam::get_policy(&of.read(form)?, name)?);
    Ok(json!({ (of.parameter): form.text(of.parameter), "PolicyName": name, "PolicyDocument": document }))
}

pub fn list(form: &Query, of: Of) -> Result<Value> {
    let names = iam::list_policies(&of.read(form)?)?;
    protocol::page_of_all(form, "PolicyNames", names.into_iter().map(Value::from).collect())
}

pub fn delete(form: &Query, of: Of) -> Result<Value> {
    iam::delete_policy(&of.read(form)?, text(form, "PolicyName")?).map(Value::from)
}
