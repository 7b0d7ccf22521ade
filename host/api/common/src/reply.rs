//! Replies, and their bodies.

use std::io;

use bytes::Bytes;
use futures_util::stream::BoxStream;
use http::header::IntoHeaderName;
use http::{HeaderValue, StatusCode};

pub type Reply = http::Response<Body>;

#[derive(Default)]
pub struct Body {
    /// The whole body's length.
    pub length: u64,
    pub first: Bytes,
    /// What follows `first`. An error cuts the connection, so that no client takes a part for the whole.
    pub rest: Option<BoxStream<'static, io::Result<Bytes>>>,
}

impl From<Vec<u8>> for Body {
    fn from(bytes: Vec<u8>) -> Self {
        Self { length: bytes.len() as u64, first: bytes.into(), rest: None }
    }
}

pub fn empty(status: StatusCode) -> Reply {
    Reply::default().with_status(status)
}

pub trait ReplyExt: Sized {
    fn with_status(self, status: StatusCode) -> Self;

    /// A value that a header cannot hold is left out, so no text can break out of one.
    fn set(&mut self, name: impl IntoHeaderName, value: impl AsRef<[u8]>) -> &mut Self;
}

impl ReplyExt for Reply {
    fn with_status(mut self, status: StatusCode) -> Self {
        *self.status_mut() = status;
        self
    }

    fn set(&mut self, name: impl IntoHeaderName, value: impl AsRef<[u8]>) -> &mut Self {
        if let Ok(value) = HeaderValue::from_bytes(value.as_ref()) {
            self.headers_mut().insert(name, value);
        }
        self
    }
}
