//! `weirgate request`: signs and sends any call.

use std::io::{self, IsTerminal, Read, Write};

use anyhow::{Context, Result};
use clap::Args;
use futures_util::future::LocalBoxFuture;
use http::{HeaderMap, HeaderName, Method};
use http_body_util::BodyExt;

use super::client::{Connection, refusal};

#[derive(Args)]
pub struct RequestOptions {
    /// GET, PUT, POST, DELETE, …
    #[arg(value_parser = |text: &str| text.to_ascii_uppercase().parse::<Method>())]
    method: Method,
    /// The path and query, in quotes: '/?ostor-users&emailAddress=app@example.com'
    path: String,
    /// The body. @FILE reads a file, and @- standard input
    #[arg(long, short, alias = "body", value_name = "TEXT")]
    data: Option<String>,
    /// A further header
    #[arg(long, short = 'H', value_name = "NAME: VALUE")]
    header: Vec<String>,
    /// Print the status and the headers before the body
    #[arg(long, short)]
    include: bool,
    #[command(flatten)]
    connection: Connection,
}

/// Prints the reply's body, and fails if its status is 400 or more.
pub fn run(options: RequestOptions) -> LocalBoxFuture<'static, Result<()>> {
    Box::pin(async move {
        let mut headers = HeaderMap::new();
        for header in &options.header {
            let unfit = || format!("Write the header {header:?} as 'NAME: VALUE'");
            let (name, value) = header.split_once(':').with_context(unfit)?;
            headers.append(
                name.trim().parse::<HeaderName>().with_context(unfit)?,
                value.trim().parse().with_context(unfit)?,
            );
        }
        let client = options.connection.client()?;
        let body = read_body(options.data)?;
        let (head, mut body) =
            client.send(options.method, options.path.trim(), headers, body).await?.into_parts();

        let mut out = io::stdout();
        if options.include {
            writeln!(out, "{:?} {}", head.version, head.status)?;
            for (name, value) in &head.headers {
                writeln!(out, "{name}: {}", String::from_utf8_lossy(value.as_bytes()))?;
            }
            writeln!(out)?;
        }
        let mut line_is_open = false;
        while let Some(frame) = body.frame().await {
            let bytes = frame.context("The reply was cut short")?.into_data().unwrap_or_default();
            out.write_all(&bytes)?;
            line_is_open = bytes.last().map_or(line_is_open, |last| *last != b'\n');
        }
        // A pipe gets the body exactly as it came.
        if line_is_open && out.is_terminal() {
            writeln!(out)?;
        }
        out.flush()?;
        if head.status.as_u16() < 400 { Ok(()) } else { Err(refusal(&head)) }
    })
}

fn read_body(data: Option<String>) -> Result<Vec<u8>> {
    let data = data.unwrap_or_default();
    match data.strip_prefix('@') {
        Some("-") => {
            let mut body = Vec::new();
            io::stdin().read_to_end(&mut body)?;
            Ok(body)
        }
        Some(file) => std::fs::read(file).with_context(|| format!("Cannot read {file}")),
        None => Ok(data.into_bytes()),
    }
}
