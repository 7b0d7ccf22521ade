//! `/api`. A system user gets the management API and a few routes that only the pages need. A reseller gets
//! their part of it. Any other customer gets two routes, and neither takes a user's name.

use std::net::IpAddr;

use bytes::Bytes;
use http::StatusCode;
use http::request::Parts;
use hyper::body::Incoming;
use serde_json::{Value, json};
use weirgate_admin::management;
use weirgate_admin::operator::{OperatorRequest, access, history, users};
use weirgate_api::{Code, Payload};
use weirgate_auth::{Identity, Query};
use weirgate_engine::Parties;
use weirgate_model::audit::Actor;
use weirgate_model::{LimitClass, Reach, User, amount, bounds};
use weirgate_runtime::{Failure, MAX_COMPONENT_BYTES, Operator};
use weirgate_telemetry::traffic;

use crate::{Console, Refusal, plugin_files, sign_in};

impl Console {
    pub(super) async fn answer_api(
        &self,
        head: &Parts,
        route: &str,
        body: Incoming,
        client: IpAddr,
    ) -> Result<Value, Refusal> {
        let method = head.method.as_str();
        if (method, route) == ("POST", "session") {
            return self.sign_in(&head.headers, &read(body, bounds::SIGN_IN_BYTES).await?, client).await;
        }
        let Identity { user, access_key, .. } = self.identify(&head.headers).await?;
        let query = &Query::parse(head.uri.query().unwrap_or_default())?;
        match (method, route) {
            ("GET", "session") => return Ok(sign_in::describe(&user)),
            ("DELETE", "session") => return Ok(self.sign_out(&head.headers)),
            _ if user.system => {}
            _ if !user.is_reseller || matches!(route, "me" | "me/history") => {
                return self.answer_customer(&user, method, route, query).await;
            }
            _ if route != "amount" && !access::admits(&Reach::without_caps(&user), method, route) => {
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
                let id = Some(user.id.to_string());
                let access_key = Some(access_key.to_string());
                let actor = Actor { user: id, access_key, ..Actor::default() };
                let ask = OperatorRequest {
                    engine: &self.engine,
                    actor,
                    reach: Reach::without_caps(&user),
                    method,
                    path: &format!("/{route}"),
                    query,
                    body: &body,
                };
                management::answer(&self.plugins, &ask, Operator::User(user.id.clone())).await?
            }
        })
    }

    async fn answer_customer(
        &self,
        user: &User,
        method: &str,
        route: &str,
        query: &Query,
    ) -> Result<Value, Refusal> {
        if !matches!((method, route), ("GET", "me" | "me/history")) {
            return Err(Failure::denied("Only a system user may do this.").into());
        }
        self.customer_reads
            .take(&user.id)
            .map_err(|wait| Refusal::slow_down("That was too many requests.", wait))?;
        let _turn = self.customer_turns.acquire().await;
        let txn = &mut self.engine.begin().within(Reach::without_caps(user));
        if route == "me/history" {
            return Ok(json!(history::read(txn, user.id.as_str(), query).await?));
        }
        let mut details = users::details(txn, user, false).await?;
        details.keys.clear();
        Ok(json!(details))
    }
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
