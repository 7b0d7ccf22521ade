//! Runs a declared command: its confirmation, its request and its further pages.

use std::collections::HashSet;
use std::fs::File;
use std::io::{self, Read};

use anyhow::{Context, Result, anyhow, bail, ensure};
use bytes::Bytes;
use clap::{ArgMatches, FromArgMatches};
use http_body_util::{BodyExt, Limited};
use serde_json::Value;
use weirgate_admin::commands;
use weirgate_model::bounds;
use weirgate_runtime::views::{AFTER, Command, InputType, LIMIT, PreparedRequest, Table, Values};

use super::grammar::{CSV, Paging, id};
use super::{Entry, cells, print};
use crate::client::{Client, MAX_REPLY_BYTES};
use crate::confirm::Consent;
use crate::operate::SessionOptions;
use crate::table::{self, printable, remark, say};

pub async fn run(entry: &Entry, matches: &ArgMatches) -> Result<()> {
    let command = &entry.command;
    let session = SessionOptions::from_arg_matches(matches)?.open()?;
    let values = typed_values(command, matches);
    let file = command.file().and_then(|input| values.get(&*input.name));
    let file = file.map(|path| read_file(path)).transpose()?.unwrap_or_default();
    let request = command.prepare(&values, file).map_err(anyhow::Error::msg)?;
    if let Some(question) = &command.confirm {
        Consent::from_arg_matches(matches)?.ask(&command.fill(question, &values))?;
    }
    let call = Call { client: &session.client, entry };
    let done = command.done.as_ref().map(|done| printable(&command.fill(done, &values)));

    let Some(output) = &command.output else {
        let body = call.send(request).await?;
        let text = String::from_utf8_lossy(&body);
        match done {
            _ if session.json => table::json(&serde_json::from_str(&text).unwrap_or(Value::from(&*text)))?,
            Some(done) => say(done),
            None => print::text(&text),
        }
        return Ok(());
    };
    let reply = match &output.table {
        Some(table) if command.has_pages() => {
            call.pages(table, values, Paging::from_arg_matches(matches)?).await?
        }
        _ => call.json(request).await?,
    };
    if session.json {
        return table::json(&reply);
    }
    match &output.table {
        Some(table) if matches.get_flag(CSV) => print::csv(table, &reply)?,
        _ => {
            done.into_iter().for_each(say);
            print::output(output, &reply);
        }
    }
    if let Some(next) = output.table.as_ref().and_then(|table| next_page(table, &reply)) {
        let quoted = printable(&next).replace('\'', r"'\''");
        remark(format_args!("More follow. Add --after '{quoted}', or --all."));
    }
    Ok(())
}

fn typed_values(command: &Command, matches: &ArgMatches) -> Values {
    let typed = command.inputs().filter_map(|input| {
        let text = match input.kind {
            InputType::Boolean => matches.get_flag(&id(input)).to_string(),
            _ => matches.get_one::<String>(&id(input))?.clone(),
        };
        Some((input.name.to_string(), text))
    });
    typed.collect()
}

/// `-` is standard input.
fn read_file(path: &str) -> Result<Bytes> {
    const MOST: usize = bounds::plugin::BODY_BYTES;
    let read = || -> io::Result<Vec<u8>> {
        let source: Box<dyn Read> =
            if path == "-" { Box::new(io::stdin()) } else { Box::new(File::open(path)?) };
        let mut content = Vec::new();
        source.take(MOST as u64 + 1).read_to_end(&mut content)?;
        Ok(content)
    };
    let content = read().with_context(|| format!("Cannot read {path}"))?;
    ensure!(content.len() <= MOST, "{path} is larger than the {} MiB that a plugin can be sent", MOST >> 20);
    Ok(content.into())
}

fn next_page(table: &Table, reply: &Value) -> Option<String> {
    Some(cells::exact(table.next.as_ref()?.of(reply))).filter(|next| !next.is_empty())
}

struct Call<'a> {
    client: &'a Client,
    entry: &'a Entry,
}

impl Call<'_> {
    async fn send(&self, request: PreparedRequest) -> Result<Bytes> {
        let plugin = &self.entry.plugin;
        let headers = commands::headers(plugin, &request);
        let reply = self.client.send(request.method, &request.target, headers, request.body.into()).await?;
        let (head, body) = reply.into_parts();
        let body = Limited::new(body, MAX_REPLY_BYTES).collect().await;
        let body = body.map_err(|cause| anyhow!("The reply of {plugin} cannot be read: {cause}"))?.to_bytes();
        ensure!(head.status.is_success(), "{}", printable(&commands::error_message(head.status, &body)));
        Ok(body)
    }

    /// A reply that has what the command's `output` declares.
    async fn json(&self, request: PreparedRequest) -> Result<Value> {
        let Entry { plugin, command, .. } = self.entry;
        let reply: Value = serde_json::from_slice(&self.send(request).await?)
            .with_context(|| format!("The plugin {plugin} succeeded, but its reply is not JSON"))?;
        match command.table() {
            Some(Table { rows, .. }) if !rows.of(&reply).is_array() => {
                bail!("The plugin {plugin} succeeded, but its reply has no list at \"{rows}\"")
            }
            _ => Ok(reply),
        }
    }

    /// The last page that `paging` asks for, with the rows of them all.
    async fn pages(&self, table: &Table, mut values: Values, paging: Paging) -> Result<Value> {
        let Entry { plugin, command, .. } = self.entry;
        let most = if paging.all { usize::MAX } else { paging.limit as usize };
        let mut rows = Vec::new();
        let mut seen = HashSet::new();
        values.extend(paging.after.map(|after| (AFTER.to_owned(), after)));
        loop {
            values.insert(LIMIT.to_owned(), (most - rows.len()).min(bounds::PAGE).to_string());
            let mut reply =
                self.json(command.prepare(&values, Bytes::new()).map_err(anyhow::Error::msg)?).await?;
            let next = next_page(table, &reply);
            let page = table.rows.of_mut(&mut reply).and_then(Value::as_array_mut).context("no rows")?;
            rows.append(page);
            let Some(next) = next.filter(|_| rows.len() < most) else {
                *page = rows;
                return Ok(reply);
            };
            ensure!(seen.insert(next.clone()), "The pages of the plugin {plugin} go round in a circle");
            values.insert(AFTER.to_owned(), next);
        }
    }
}
