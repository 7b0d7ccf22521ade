use std::rc::Rc;

use crate::{Error, Query, Result, host};

/// The request being answered. Cheap to clone.
#[derive(Clone)]
pub struct Request {
    source: Rc<host::call::Request>,
    query: Query,
}

/// Who sent a request.
#[derive(Clone, Debug, Default)]
pub struct Caller {
    /// None for an anonymous caller.
    pub user_id: Option<String>,
    /// The key that signed the request.
    pub access_key: Option<String>,
    /// Whether the caller is a system user.
    pub system: bool,
    /// The client's IP address, as the connection or a trusted proxy shows it.
    pub address: Option<String>,
}

impl Caller {
    /// The caller's user id, or 403 for an anonymous one.
    pub fn signed_in(&self) -> Result<&str> {
        self.user_id.as_deref().ok_or_else(|| Error::new("denied", "This request must be signed."))
    }
}

impl Request {
    pub(crate) fn new(source: host::call::Request) -> Result<Self> {
        Ok(Self { query: Query::decode(&source.query())?, source: Rc::new(source) })
    }

    /// A path's placeholders replace parameters of the same name, so a caller cannot shadow them.
    pub(crate) fn capture(&mut self, placeholders: Vec<(String, String)>) {
        self.query.pairs.retain(|(name, _)| placeholders.iter().all(|(captured, _)| captured != name));
        self.query.pairs.extend(placeholders);
    }

    /// The id that the client sees in `x-amz-request-id`.
    pub fn id(&self) -> String {
        self.source.id()
    }

    /// The method, in upper case.
    pub fn method(&self) -> String {
        self.source.method()
    }

    /// The path as sent, still percent-encoded.
    pub fn path(&self) -> String {
        self.source.path()
    }

    /// The query's parameters, and the route's `{placeholders}`.
    pub fn query(&self) -> &Query {
        &self.query
    }

    /// The segments of the path, decoded.
    pub fn segments(&self) -> Result<Vec<String>> {
        self.path().split('/').skip(1).map(crate::query::unescape).collect()
    }

    /// The query as sent, still percent-encoded.
    pub fn raw_query(&self) -> String {
        self.source.query()
    }

    /// The first header of this name, in any letter case.
    pub fn header(&self, name: &str) -> Option<String> {
        self.source.header(name)
    }

    /// Every header, with its name in lower case.
    pub fn headers(&self) -> Vec<crate::Field> {
        self.source.headers()
    }

    /// The bucket that a route on buckets was called on.
    pub fn bucket(&self) -> Option<String> {
        self.source.bucket()
    }

    /// The key of the object that a route on objects was called on.
    pub fn key(&self) -> Option<String> {
        self.source.key()
    }

    /// The body.
    pub fn body(&self) -> Vec<u8> {
        self.source.body()
    }

    /// Who sent this.
    pub fn caller(&self) -> Caller {
        let caller = self.source.caller();
        Caller {
            user_id: caller.user_id(),
            access_key: caller.access_key(),
            system: caller.is_system(),
            address: caller.address(),
        }
    }
}
