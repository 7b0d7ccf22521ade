//! `/api`. A system user gets the management API and a few routes that only the pages need. A reseller gets
//! their part of it. Any other customer gets two routes, and neither takes a user's name. Everyone gets
//! the commands that plugins offer them.

use bytes::Bytes;
use http::StatusCode;
use http::request::Parts;
use hyper::body::Incoming;
use percent_encoding::utf8_percent_encode;
use serde_json::{Value, json};
use weirgate_admin::management::{self, Answer, DirectCall};
use weirgate_api::{Code, Payload};
use weirgate_auth::Query;
use weirgate_auth::query::COMPONENT;
use weirgate_engine::Parties;
use weirgate_model::{LimitClass, UserId, amount, bounds};
use weirgate_runtime::{Failure, MAX_COMPONENT_BYTES};
use weirgate_telemetry::traffic;

use crate::{Connection, Console, Refusal, plugin_files, sign_in};

impl Console {
    pub(super) async fn answer_api(
        &self,
        head: &Parts,
        route: &str,
        body: Incoming,
        connection: Connection,
    ) -> Result<Value, Refusal> {
        let client = connection.peer.address;
        let method = head.method.as_str();
        if (method, route) == ("POST", "session") {
            return self.sign_in(&head.headers, &read(body, bounds::SIGN_IN_BYTES).await?, client).await;
        }
        let identity = self.identify(&head.headers).await?;
        let user = identity.user.clone();
        let raw_query = head.uri.query().unwrap_or_default();
        let query = &Query::parse(raw_query)?;
        if let ("POST", Some(name)) = (method, route.strip_prefix("commands/")) {
            let file = read(body, bounds::plugin::BODY_BYTES).await?;
            return self.run_command(identity, name, query, file, connection).await;
        }
        let path = format!("/{route}");
        let call = DirectCall {
            identity,
            client,
            method: head.method.clone(),
            path,
            query: raw_query,
            body: Bytes::new(),
        };
        match (method, route) {
            ("GET", "session") => return Ok(sign_in::describe(&user)),
            ("DELETE", "session") => return Ok(self.sign_out(&head.headers)),
            ("GET", "commands") => return self.list_commands(call.identity),
            _ if user.system => {}
            _ if !user.is_reseller || matches!(route, "me" | "me/history") => {
                return self.answer_customer(route, call).await;
            }
            _ if route != "amount" && !call.is_admitted(&self.plugins) => {
                return Err(Failure::denied("Only a system user may do this.").into());
            }
            _ => {
                let parties = Parties { payer: Some(&user), ..Parties::default() };
                self.engine.rates().admit(parties, LimitClass::Default).await?;
            }
        }
        let is_upload = matches!(route, "plugins" | "plugin-file");
        let body =
            read(body, if is_upload { MAX_COMPONENT_BYTES } else { bounds::plugin::BODY_BYTES }).await?;
        Ok(match (method, route) {
            ("GET", "traffic") => json!({ "samples": traffic::history(), "in_flight": traffic::in_flight() }),
            ("GET", "amount") => parse_amount(query)?,
            ("GET", "capabilities") => plugin_files::meanings(query)?,
            ("POST", "plugin-file") => plugin_files::inspect(&self.plugins, body).await?,
            _ => {
                passed_on(management::call(&self.engine, &self.plugins, DirectCall { body, ..call }).await?)?
            }
        })
    }

    async fn answer_customer(&self, route: &str, call: DirectCall<'_>) -> Result<Value, Refusal> {
        let part = match (call.method.as_str(), route) {
            ("GET", "me") => "",
            ("GET", "me/history") => "/history",
            _ => return Err(Failure::denied("Only a system user may do this.").into()),
        };
        let id = &call.identity.user.id;
        self.pace_customer(id)?;
        let _turn = self.customer_turns.acquire().await;
        // With its `$`, an id is never taken for another user's address.
        let name = format!("{}${}", id.tenant(), id.name());
        let path = format!("/users/{}{part}", utf8_percent_encode(&name, COMPONENT));
        let span = call.query.split('&').find(|pair| pair.starts_with("span=")).unwrap_or_default();
        let own = DirectCall { path, query: span, ..call };
        let mut answer = passed_on(management::read_own(&self.plugins, own).await?)?;
        if let Some(keys) = answer.get_mut("keys") {
            *keys = json!([]);
        }
        Ok(answer)
    }

    pub(super) fn pace_customer(&self, id: &UserId) -> Result<(), Refusal> {
        self.customer_reads.take(id).map_err(|wait| Refusal::slow_down("That was too many requests.", wait))
    }
}

/// A plugin may write a refusal itself, instead of failing.
fn passed_on(Answer { status, json }: Answer) -> Result<Value, Refusal> {
    if status.is_success() {
        return Ok(json);
    }
    let code = json["code"].as_str().unwrap_or("Refused");
    Err(Refusal::new(status, code, json["message"].as_str().unwrap_or("The plugin gave no reason.")))
}

async fn read(body: Incoming, most: usize) -> Result<Bytes, Refusal> {
    Payload::new(body).collect(most).await.map(Bytes::from).map_err(|error| match error.code {
        Code::MaxMessageLengthExceeded => Refusal::new(
            StatusCode::PAYLOAD_TOO_LARGE,
            "TooLarge",
            format!("This request has {most} bytes at most."),
        ),
        _ => Failure::invalid("The request's body did not arrive whole.").into(),
    })
}

/// The forms ask here, so that `10GB` or `100/s` means just what it does on the command line.
fn parse_amount(query: &Query) -> Result<Value, Failure> {
    let parse = match query.get("kind") {
        Some("size") => amount::size,
        Some("count") => amount::count,
        Some("operations") => amount::operations,
        Some("bandwidth") => amount::bandwidth,
        _ => return Err(Failure::invalid("The parameter kind is size, count, operations or bandwidth.")),
    };
    parse(query.get("text").unwrap_or_default()).map(|most| json!(most.0)).map_err(Failure::invalid)
}
