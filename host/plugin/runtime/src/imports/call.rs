//! The request, its caller and the reply. A call has one of each, so their handles carry nothing.

use http::header::{AUTHORIZATION, CONNECTION, CONTENT_LENGTH, TE, TRAILER, TRANSFER_ENCODING, UPGRADE};
use http::{HeaderMap, HeaderName, HeaderValue, StatusCode};
use percent_encoding::percent_decode_str;
use wasmtime::component::Resource;
use weirgate_model::bounds::plugin::{HEADER_BYTES, HEADERS};

use super::weirgate::plugin::call::{self, Caller, Reply, Request};
use super::{Field, Host};
use crate::bounds::show_bytes;
use crate::spool::Spool;
use crate::{Failure, Result};

/// With these a plugin could send the request again as its caller, and in SigV2 with other parameters.
const CREDENTIALS: &[&str] = &["signature", "x-amz-security-token", "x-amz-signature", "x-auth-token"];

/// The reply so far.
#[derive(Default)]
pub(crate) struct ReplyDraft {
    pub status: StatusCode,
    pub headers: HeaderMap,
    pub body: Spool,
}

pub(crate) fn is_framing(name: &HeaderName) -> bool {
    [CONNECTION, CONTENT_LENGTH, TE, TRAILER, TRANSFER_ENCODING, UPGRADE].contains(name)
}

pub(crate) fn fields(headers: &HeaderMap) -> Vec<Field> {
    let text = |value: &HeaderValue| String::from_utf8_lossy(value.as_bytes()).into_owned();
    headers.iter().map(|(name, value)| Field { name: name.to_string(), value: text(value) }).collect()
}

fn is_credential(name: &str) -> bool {
    name == AUTHORIZATION || CREDENTIALS.iter().any(|credential| name.eq_ignore_ascii_case(credential))
}

fn decode(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}

impl Host {
    fn query_pairs(&self) -> impl Iterator<Item = &str> {
        let pairs = self.request.uri.query().unwrap_or_default().split('&');
        pairs.filter(|pair| !is_credential(&decode(pair.split('=').next().unwrap_or_default())))
    }

    fn visible_headers(&self) -> Vec<Field> {
        let mut headers = fields(&self.request.headers);
        headers.retain(|header| !is_credential(&header.name));
        headers
    }
}

impl call::Host for Host {}

impl call::HostRequest for Host {
    fn id(&mut self, _: Resource<Request>) -> String {
        self.request.id.clone()
    }

    fn method(&mut self, _: Resource<Request>) -> String {
        self.request.method.to_string()
    }

    fn path(&mut self, _: Resource<Request>) -> String {
        self.request.uri.path().to_owned()
    }

    fn query(&mut self, _: Resource<Request>) -> String {
        self.query_pairs().collect::<Vec<_>>().join("&")
    }

    fn parameter(&mut self, _: Resource<Request>, name: String) -> Option<String> {
        let mut pairs = self.query_pairs().map(|pair| pair.split_once('=').unwrap_or((pair, "")));
        pairs.find(|(key, _)| decode(key) == name).map(|(_, value)| decode(value))
    }

    fn headers(&mut self, _: Resource<Request>) -> Vec<Field> {
        self.visible_headers()
    }

    fn header(&mut self, _: Resource<Request>, name: String) -> Option<String> {
        self.visible_headers()
            .into_iter()
            .find(|header| header.name.eq_ignore_ascii_case(&name))
            .map(|header| header.value)
    }

    fn bucket(&mut self, _: Resource<Request>) -> Option<String> {
        self.request.bucket.as_ref().map(ToString::to_string)
    }

    fn key(&mut self, _: Resource<Request>) -> Option<String> {
        self.request.key.clone()
    }

    fn body(&mut self, _: Resource<Request>) -> Vec<u8> {
        self.request.body.to_vec()
    }

    fn caller(&mut self, _: Resource<Request>) -> wasmtime::Result<Resource<Caller>> {
        // Counted like any handle, since wasmtime keeps a slot for each.
        Ok(Resource::new_own(self.handles.push(()).map_err(Failure::from)?.rep()))
    }

    fn drop(&mut self, _: Resource<Request>) -> wasmtime::Result<()> {
        Ok(())
    }
}

impl call::HostCaller for Host {
    fn user_id(&mut self, _: Resource<Caller>) -> Option<String> {
        self.request.caller.user().map(|user| user.id.to_string())
    }

    fn access_key(&mut self, _: Resource<Caller>) -> Option<String> {
        self.request.caller.identity().map(|identity| identity.access_key.to_string())
    }

    fn is_system(&mut self, _: Resource<Caller>) -> bool {
        crate::rights::is_system(&self.request.caller)
    }

    fn address(&mut self, _: Resource<Caller>) -> Option<String> {
        self.request.address().map(Into::into)
    }

    fn drop(&mut self, caller: Resource<Caller>) -> wasmtime::Result<()> {
        Ok(self.handles.delete(Resource::<()>::new_own(caller.rep()))?)
    }
}

impl call::HostReply for Host {
    fn set_status(&mut self, _: Resource<Reply>, status: u16) -> Result<()> {
        let known = StatusCode::from_u16(status).ok().filter(|_| (200..600).contains(&status));
        self.reply.status =
            known.ok_or_else(|| Failure::internal(format!("{status} is not a status from 200 to 599.")))?;
        Ok(())
    }

    fn set_header(&mut self, _: Resource<Reply>, name: String, value: String) -> Result<()> {
        let refused =
            |why: &str| Failure::internal(format!("The plugin cannot set the header {name:.64}: {why}."));
        if name.len() + value.len() > HEADER_BYTES || self.reply.headers.len() >= HEADERS {
            return Err(refused(&format!("a reply has at most {HEADERS} headers of {HEADER_BYTES} bytes")));
        }
        let header: HeaderName = name.parse().map_err(|_| refused("that is not a header's name"))?;
        if is_framing(&header) {
            return Err(refused("the gateway sets it"));
        }
        self.reply
            .headers
            .insert(header, value.try_into().map_err(|_| refused("its value has control characters"))?);
        Ok(())
    }

    async fn write(&mut self, _: Resource<Reply>, bytes: Vec<u8>) -> wasmtime::Result<()> {
        let limit = self.plugin.bounds.response;
        if self.reply.body.length() + bytes.len() as u64 > limit {
            return Err(Failure::exceeded("response", show_bytes(limit)).into());
        }
        Ok(self.reply.body.append(&bytes, &self.shared.spool_folder).await.map_err(Failure::from)?)
    }

    fn reset(&mut self, _: Resource<Reply>) {
        self.reply = ReplyDraft::default();
    }

    fn drop(&mut self, _: Resource<Reply>) -> wasmtime::Result<()> {
        Ok(())
    }
}
