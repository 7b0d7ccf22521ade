//! What the gateway hands to a plugin, and what it gets back.

use std::collections::HashMap;

use bytes::Bytes;
use http::{HeaderMap, Method, StatusCode, Uri};
use weirgate_auth::Caller;
use weirgate_model::{BucketAddress, Operation};

use crate::spool::ReplyBody;

/// A request that its route's [`Access`](crate::Access) has let through.
pub struct Request {
    pub id: String,
    pub caller: Caller,
    /// The condition keys of the connection, for the caller's policies.
    pub condition_keys: HashMap<&'static str, Vec<String>>,
    pub method: Method,
    pub uri: Uri,
    pub headers: HeaderMap,
    pub bucket: Option<BucketAddress>,
    /// What that bucket allows the caller, if the route asked it.
    pub permitted: Option<Operation>,
    /// Nobody can listen in.
    pub is_confidential: bool,
    pub body: Bytes,
}

pub struct Reply {
    pub status: StatusCode,
    pub headers: HeaderMap,
    pub body: ReplyBody,
}
