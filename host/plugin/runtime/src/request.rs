//! What the gateway hands to a plugin, and what it gets back.

use std::collections::HashMap;
use std::net::IpAddr;

use bytes::Bytes;
use http::{HeaderMap, Method, StatusCode, Uri};
use weirgate_auth::Caller;
use weirgate_model::audit::Actor;
use weirgate_model::{BucketAddress, Operation};

use crate::plugin::Plugin;
use crate::spool::ReplyBody;

const SOURCE_IP: &str = "aws:sourceip";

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
    /// The object that a route on objects was called on.
    pub key: Option<String>,
    /// What that bucket allows the caller, if the route asked it.
    pub permitted: Option<Operation>,
    /// Nobody can listen in.
    pub is_confidential: bool,
    pub body: Bytes,
    /// Takes what the plugin does to objects, for the logs.
    pub notes: Option<std::sync::Arc<weirgate_model::changes::RequestNotes>>,
}

impl Request {
    /// A request to the management API that did not come through the gateway's own listener.
    pub fn direct(caller: Caller, client: IpAddr, method: Method, uri: Uri, body: Bytes) -> Self {
        let condition_keys = HashMap::from([(SOURCE_IP, vec![client.to_string()])]);
        Self { caller, condition_keys, method, uri, body, ..Self::none(String::new()) }
    }

    /// The client's IP address.
    pub(crate) fn address(&self) -> Option<&str> {
        self.condition_keys.get(SOURCE_IP)?.first().map(String::as_str)
    }

    /// For a run that answers no request.
    pub(crate) fn none(id: String) -> Self {
        Self {
            id,
            caller: Caller::Anonymous,
            condition_keys: HashMap::new(),
            method: Method::GET,
            uri: Uri::default(),
            headers: HeaderMap::new(),
            bucket: None,
            key: None,
            permitted: None,
            is_confidential: false,
            body: Bytes::new(),
            notes: None,
        }
    }

    /// How the audit log names whoever makes this request through `plugin`.
    pub(crate) fn actor(&self, plugin: &Plugin) -> Actor {
        let caller = &self.caller;
        let access_key = caller.lasting_key().or_else(|| Some(&caller.identity()?.access_key));
        Actor {
            user: caller.user().map(|user| user.id.to_string()).or_else(|| caller.arn()),
            access_key: access_key.map(ToString::to_string),
            request_id: Some(self.id.clone()).filter(|id| !id.is_empty()),
            ..plugin.as_actor()
        }
    }
}

pub struct Reply {
    pub status: StatusCode,
    pub headers: HeaderMap,
    pub body: ReplyBody,
}
