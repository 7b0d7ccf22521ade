use std::cell::RefCell;

use crate::testing::Response;
use crate::{Error, Field, Result};

pub struct Request {
    pub method: String,
    pub path: String,
    pub query: String,
    pub bucket: Option<String>,
    pub key: Option<String>,
    pub headers: Vec<Field>,
    pub body: Vec<u8>,
    pub caller: crate::Caller,
}

impl Request {
    pub fn id(&self) -> String {
        "0".repeat(32)
    }

    pub fn method(&self) -> String {
        self.method.clone()
    }

    pub fn path(&self) -> String {
        self.path.clone()
    }

    pub fn query(&self) -> String {
        self.query.clone()
    }

    pub fn headers(&self) -> Vec<Field> {
        self.headers
            .iter()
            .map(|header| Field { name: header.name.to_ascii_lowercase(), ..header.clone() })
            .collect()
    }

    pub fn header(&self, name: &str) -> Option<String> {
        self.headers
            .iter()
            .find(|header| header.name.eq_ignore_ascii_case(name))
            .map(|header| header.value.clone())
    }

    pub fn bucket(&self) -> Option<String> {
        self.bucket.clone()
    }

    pub fn key(&self) -> Option<String> {
        self.key.clone()
    }

    pub fn body(&self) -> Vec<u8> {
        self.body.clone()
    }

    pub fn caller(&self) -> Caller {
        Caller(self.caller.clone())
    }
}

pub struct Caller(crate::Caller);

impl Caller {
    pub fn user_id(&self) -> Option<String> {
        self.0.user_id.clone()
    }

    pub fn access_key(&self) -> Option<String> {
        self.0.access_key.clone()
    }

    pub fn address(&self) -> Option<String> {
        self.0.address.clone()
    }

    pub fn is_system(&self) -> bool {
        self.0.system
    }
}

#[derive(Default)]
pub struct Reply(pub RefCell<Response>);

impl Reply {
    pub fn set_status(&self, status: u16) -> Result<()> {
        if !(200..600).contains(&status) {
            return Err(Error::internal(format!("{status} is not a status from 200 to 599.")));
        }
        self.0.borrow_mut().status = status;
        Ok(())
    }

    pub fn set_header(&self, name: &str, value: &str) -> Result<()> {
        let headers = &mut self.0.borrow_mut().headers;
        headers.retain(|header| !header.name.eq_ignore_ascii_case(name));
        headers.push(Field { name: name.to_ascii_lowercase(), value: value.to_owned() });
        Ok(())
    }

    pub fn write(&self, bytes: &[u8]) {
        self.0.borrow_mut().body.extend_from_slice(bytes);
    }

    pub fn reset(&self) {
        self.0.take();
    }
}
