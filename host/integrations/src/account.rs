//! The gateway's own account in Keystone, and the token that it holds.

use http::{HeaderValue, Method, StatusCode, request};
use serde_json::{Value, json};
use tokio::sync::Mutex;
use weirgate_engine::Result;
use weirgate_model::{Clock, Secret, SystemClock, Timestamp};

use crate::Service;
use crate::service::Answer;

/// A token is replaced this long before it expires.
const MARGIN_SECONDS: u64 = 60;
const WHAT: &str = "signing in";

/// The user and the project are both in `domain`.
pub struct Login {
    pub user: String,
    pub password: Secret,
    pub project: String,
    pub domain: String,
}

pub struct Account {
    pub(crate) keystone: Service,
    login: Login,
    /// With its expiry. Held while signing in, so that one request does that for all.
    token: Mutex<Option<(HeaderValue, Timestamp)>>,
}

impl Account {
    pub fn new(keystone: Service, login: Login) -> Self {
        Self { keystone, login, token: Mutex::default() }
    }

    /// Sends a GET to `service` as this account, and again with a new token if the old one is refused.
    pub(crate) async fn get(
        &self,
        service: &Service,
        path: &str,
        headers: &[(&str, &str)],
    ) -> Result<Answer> {
        let send = async |token: &HeaderValue| {
            let request = service.request(Method::GET, path).header("x-auth-token", token);
            let add = |request: request::Builder, (name, value): &(&str, &str)| request.header(*name, *value);
            service.send(headers.iter().fold(request, add), None).await
        };
        let token = self.token(None).await?;
        match send(&token).await? {
            answer if answer.status() == StatusCode::UNAUTHORIZED => {
                send(&self.token(Some(&token)).await?).await
            }
            answer => Ok(answer),
        }
    }

    pub(crate) async fn token(&self, refused: Option<&HeaderValue>) -> Result<HeaderValue> {
        let mut held = self.token.lock().await;
        let soon = SystemClock.now().plus_seconds(MARGIN_SECONDS);
        match &*held {
            Some((token, expires)) if Some(token) != refused && *expires > soon => Ok(token.clone()),
            _ => Ok(held.insert(self.sign_in().await?).0.clone()),
        }
    }

    async fn sign_in(&self) -> Result<(HeaderValue, Timestamp)> {
        let Login { user, password, project, domain } = &self.login;
        let user = json!({ "name": user, "domain": { "name": domain }, "password": password.expose() });
        let body = json!({ "auth": {
            "identity": { "methods": ["password"], "password": { "user": user } },
            "scope": { "project": { "name": project, "domain": { "name": domain } } },
        }});
        let request = self.keystone.request(Method::POST, "/v3/auth/tokens?nocatalog");
        let answer = self.keystone.send(request, Some(&body)).await?;
        let reply: Value = self.keystone.read(WHAT, &answer)?;
        let expires = reply["token"]["expires_at"].as_str().and_then(Timestamp::parse);
        let token = answer.headers().get("x-subject-token").cloned();
        token.zip(expires).ok_or_else(|| self.keystone.malformed(WHAT))
    }
}
