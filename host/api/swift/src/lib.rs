//! The Swift wire protocol: parse a request, call the engine, render the reply.
//!
//! An account is a user and a container is a bucket. Bodies, error codes and the plain parts of HTTP
//! are the s3 crate's. No rule about storage lives here, and no socket.

mod call;
mod handlers;
mod info;
mod reply;
mod request;
mod route;
mod temp_url;
mod token;

use std::sync::Arc;

use http::Method;
use weirgate_auth::{Caller, Projects};
use weirgate_engine::Engine;
use weirgate_s3::{Reply, Result};

pub use call::{Authorized, Call};
pub use reply::finish;
use request::Door;
pub use request::Request;
pub use route::route;

pub struct Swift {
    engine: Arc<Engine>,
    /// In seconds.
    token_life: u64,
    /// Set if Keystone is asked about the tokens that are not the gateway's own.
    projects: Option<Arc<Projects>>,
}

/// In whose name a request acts.
#[derive(Clone)]
pub struct Proof {
    pub caller: Caller,
    temp_url: Option<temp_url::Reach>,
}

impl Proof {
    pub const NONE: Self = Self { caller: Caller::Anonymous, temp_url: None };
}

impl Swift {
    pub fn new(engine: Arc<Engine>, token_life: u64, projects: Option<Arc<Projects>>) -> Self {
        Self { engine, token_life, projects }
    }

    /// Answers a request that is about no account, and so is nobody's to pay for.
    pub async fn answer_outside_accounts(&self, request: &Request) -> Result<Option<Reply>> {
        match request.door {
            Door::Storage => Ok(None),
            _ if ![Method::GET, Method::HEAD].contains(&request.method) => {
                Err(route::wrong_method("GET, HEAD"))
            }
            Door::Auth => self.sign_in(request).await.map(Some),
            Door::Info => Ok(Some(info::describe())),
        }
    }

    pub async fn authenticate(&self, request: &Request) -> Result<Proof> {
        match request.token() {
            _ if request.method == Method::OPTIONS => Ok(Proof::NONE),
            _ if request.is_temp_url() => temp_url::verify(&self.engine, request).await,
            Some(token) => Ok(Proof { caller: self.verify_token(token).await?, temp_url: None }),
            None => Ok(Proof::NONE),
        }
    }
}
