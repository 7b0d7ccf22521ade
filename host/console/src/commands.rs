//! `/api/commands`: the commands and pages that plugins declare.
//!
//! A command's request is signed with the session's key and sent through the gateway's own pipeline, so it is
//! authorised, limited, billed and logged as if its user had sent it.

use bytes::Bytes;
use http::{Request, StatusCode};
use http_body_util::{BodyExt, Full, Limited};
use serde_json::{Value, json};
use weirgate_admin::commands;
use weirgate_auth::{Caller, Identity, Query};
use weirgate_engine::KeyPair;
use weirgate_model::bounds::views::CONSOLE_REPLY_BYTES;
use weirgate_runtime::views::{PreparedRequest, Values};
use weirgate_runtime::{Failure, PluginName};

use crate::{Connection, Console, Refusal};

impl Console {
    pub(super) fn list_commands(&self, identity: Identity) -> Result<Value, Refusal> {
        if !identity.user.system {
            self.pace_customer(&identity.user.id)?;
        }
        Ok(json!(self.gateway.admin().views(&Caller::User(identity))))
    }

    /// `name` is `PLUGIN/WORD/WORD`. The query has the inputs, and the body is the file.
    pub(super) async fn run_command(
        &self,
        identity: Identity,
        name: &str,
        query: &Query,
        file: Bytes,
        connection: Connection,
    ) -> Result<Value, Refusal> {
        let (plugin, words) = name.split_once('/').unwrap_or((name, ""));
        let words = words.replace('/', " ");
        let offered = self.gateway.admin().views(&Caller::User(identity.clone()));
        let found = offered.iter().filter(|views| views.plugin.as_str() == plugin).find_map(|views| {
            Some((&views.plugin, views.commands.iter().find(|command| *command.words == words)?))
        });
        let (plugin, command) = found
            .ok_or_else(|| Failure::new("no-such-command", "You have no such command. Reload the page."))?;
        let values = Values::from_iter(query.iter().map(|(name, text)| (name.to_owned(), text.to_owned())));
        let prepared = command.prepare(&values, file).map_err(Failure::invalid)?;
        let request = self.signed(&identity, plugin, prepared).await?;

        let (head, body) =
            self.gateway.clone().call(request, connection.peer, connection.slot).await.into_parts();
        let body = Limited::new(body, CONSOLE_REPLY_BYTES).collect().await.map_err(|_| {
            let why = format!(
                "The plugin's reply was cut short, or has more than the {} MiB that a page can show.",
                CONSOLE_REPLY_BYTES >> 20
            );
            Refusal::new(StatusCode::UNPROCESSABLE_ENTITY, "UnfitReply", why)
        })?;
        let body = body.to_bytes();
        if head.status.is_success() {
            return Ok(json!({ "text": String::from_utf8_lossy(&body) }));
        }
        // A browser would act on a redirect, and the pages on some of the console's own codes.
        let status = if head.status.as_u16() < 400 { StatusCode::BAD_GATEWAY } else { head.status };
        Err(Refusal::new(status, "CommandFailed", commands::error_message(head.status, &body)))
    }

    async fn signed(
        &self,
        identity: &Identity,
        plugin: &PluginName,
        prepared: PreparedRequest,
    ) -> Result<Request<Full<Bytes>>, Refusal> {
        let revoked = || Failure::denied("Your key has been revoked.");
        let (_, key) = self.find_key(identity.access_key.as_str()).await?.ok_or_else(revoked)?;
        let keys = KeyPair { secret_key: self.engine.secrets().reveal(&key.secret)?, access_key: key.id };
        let headers = commands::headers(plugin, &prepared);
        let PreparedRequest { method, target, body, .. } = prepared;
        // A host name of one label names no bucket.
        let request = Request::builder().method(method).uri(format!("http://console{target}")).body(());
        let (mut head, ()) = request.map_err(|_| Failure::invalid("The values are too long."))?.into_parts();
        head.headers = headers;
        weirgate_auth::sign(
            &mut head,
            &weirgate_auth::sha256_hex(&body),
            &keys,
            "default",
            self.engine.now(),
        )?;
        Ok(Request::from_parts(head, Full::new(body)))
    }
}
