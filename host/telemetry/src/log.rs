//! The log on standard error, as text or as JSON.

use std::fmt;
use std::io::{IsTerminal, stderr};

use tracing::level_filters::LevelFilter;
use tracing::{Event, Subscriber};
use tracing_subscriber::filter::{FilterExt, filter_fn};
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::registry::LookupSpan;
use tracing_subscriber::{EnvFilter, Layer, Registry};

use crate::RequestId;

/// The clients of the database and the brokers would repeat, at every attempt, a failure that is reported once.
/// PostgreSQL's has every record that is written among its debug lines.
const QUIET: &str = "warn,deadpool=off,lapin=off,tokio_postgres=warn";
const DEFAULT_FILTER: &str = "weirgate=info";

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Format {
    Text,
    Json,
}

pub fn layer(format: Format) -> impl Layer<Registry> + Send + Sync {
    let plain = tracing_subscriber::fmt::layer().with_writer(stderr);
    let layer = match format {
        Format::Text => {
            let colour = stderr().is_terminal();
            let text = plain.with_ansi(colour).with_target(false);
            text.map_event_format(|inner| WithRequestId { inner: inner.with_ansi(colour), format }).boxed()
        }
        Format::Json => {
            let json = plain.json().flatten_event(true).with_current_span(false).with_span_list(false);
            json.map_event_format(|inner| WithRequestId { inner, format }).boxed()
        }
    };
    // A mistyped level is taken for a module's name, and alone would silence all others.
    let given = std::env::var("WEIRGATE_LOG").ok().filter(|given| !given.trim().is_empty());
    let wanted = EnvFilter::new(format!("{QUIET},{}", given.as_deref().unwrap_or(DEFAULT_FILTER)));
    // Spans are for traces.
    let events = filter_fn(|metadata| metadata.is_event()).with_max_level_hint(LevelFilter::TRACE);
    layer.with_filter(FilterExt::<Registry>::and(wanted, events))
}

/// Ends each line that a request causes with that request's id. A span would do the same, at a
/// cost to the many requests that log nothing.
struct WithRequestId<F> {
    inner: F,
    format: Format,
}

impl<S, N, F> FormatEvent<S, N> for WithRequestId<F>
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
    F: FormatEvent<S, N>,
{
    fn format_event(
        &self,
        context: &FmtContext<'_, S, N>,
        mut out: Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        let lacks_id = event.metadata().fields().field("request_id").is_none();
        let Some(id) = RequestId::current().filter(|_| lacks_id) else {
            return self.inner.format_event(context, out, event);
        };
        let mut line = String::new();
        self.inner.format_event(context, Writer::new(&mut line), event)?;
        let line = line.trim_end();
        match self.format {
            Format::Text => writeln!(out, "{line} request_id=\"{id}\""),
            Format::Json => {
                writeln!(out, "{},\"request_id\":\"{id}\"}}", line.strip_suffix('}').unwrap_or(line))
            }
        }
    }
}
