//! The API behind the console's pages. `tests/clients/console` has the pages themselves.

mod commands;
mod handlers;
mod reads;
mod sessions;

use serde_json::{Value, json};

use crate::harness::{Client, Request, Server};

struct Session {
    console: Client,
    token: String,
}

fn attempt(server: &Server, keys: &Client) -> Request {
    let body = json!({ "access_key": keys.access_key, "secret_key": keys.secret_key });
    server.console().post("/api/session").header("content-type", "application/json").body(body.to_string())
}

impl Session {
    fn of(server: &Server, keys: &Client) -> Self {
        Self {
            console: server.console(),
            token: attempt(server, keys).ok().json()["token"].as_str().unwrap().into(),
        }
    }

    fn request(&self, method: &str, route: &str) -> Request {
        self.console
            .request(method, &format!("/api/{route}"))
            .header("authorization", format!("Bearer {}", self.token))
    }

    #[track_caller]
    fn get(&self, route: &str) -> Value {
        self.request("GET", route).ok().json()
    }

    #[track_caller]
    fn send(&self, method: &str, route: &str, body: Value) -> Value {
        self.request(method, route).body(body.to_string()).ok().json()
    }

    fn status(&self, route: &str) -> u16 {
        self.request("GET", route).send().status
    }
}
