use serde::Deserialize;
use weirgate_sdk::{Params, Reply, Result, Route, Router, json, log};

weirgate_sdk::plugin!(routes);

fn routes() -> Router {
    Router::new().on(Route::get(), greet)
}

#[derive(Deserialize)]
struct Greeting {
    name: Option<String>,
}

/// `GET /?plugin-name&name=World`
fn greet(Params(greeting): Params<Greeting>) -> Result<Reply> {
    let name = greeting.name.as_deref().unwrap_or("world");
    log::info(format!("greeting {name}"));
    Reply::json(&json!({ "message": format!("Hello, {name}!") }))
}

#[cfg(test)]
mod tests {
    use weirgate_sdk::testing::Gateway;

    #[test]
    fn greets_by_name() {
        let gateway = Gateway::new(super::routes(), include_str!("../plugin.json"));
        let reply = gateway.get("/?plugin-name&name=World");
        assert_eq!(reply.json()["message"], "Hello, World!");
    }
}
