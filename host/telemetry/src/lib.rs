//! What an operator can see of a running gateway: its log, metrics, access log and traces.
//!
//! All four belong to the process, so they are statics, and a request needs no handle to them.

mod access_log;
mod log;
pub mod metrics;
mod recorder;
mod request_id;
mod traces;
pub mod traffic;

use std::path::PathBuf;

use anyhow::Context;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;

pub use recorder::Recorder;
pub use request_id::RequestId;
use traces::Traces;

#[derive(clap::Args)]
pub struct TelemetryOptions {
    /// How the log on standard error is written
    #[arg(
        long,
        env = "WEIRGATE_LOG_FORMAT",
        default_value = "text",
        value_name = "FORMAT",
        ignore_case = true
    )]
    log_format: log::Format,

    /// Append a line of JSON to this file for every request; - is standard output
    #[arg(long, env = "WEIRGATE_ACCESS_LOG", value_name = "FILE")]
    access_log: Option<PathBuf>,

    /// Send traces to this OpenTelemetry collector over HTTP, such as http://127.0.0.1:4318
    #[arg(long, env = "WEIRGATE_OTLP_ENDPOINT", value_name = "URL", value_parser = traces::endpoint)]
    otlp_endpoint: Option<String>,

    /// The share of requests to trace, of those that bring no traceparent header
    #[arg(long, env = "WEIRGATE_OTLP_SAMPLE", default_value = "1", value_name = "SHARE", value_parser = traces::share)]
    otlp_sample: f64,
}

/// What has to be written out before the process ends.
pub struct Telemetry {
    traces: Option<Traces>,
}

impl TelemetryOptions {
    pub fn start(&self) -> anyhow::Result<Telemetry> {
        let traces = self.otlp_endpoint.as_deref().map(|url| Traces::start(url, self.otlp_sample));
        let traces = traces.transpose().context("--otlp-endpoint")?;
        tracing_subscriber::registry()
            .with(log::layer(self.log_format))
            .with(traces.as_ref().map(Traces::layer))
            .init();
        if let Some(path) = &self.access_log {
            access_log::start(path.clone())
                .with_context(|| format!("cannot write the access log {}", path.display()))?;
        }
        tokio::spawn(traffic::keep_history());
        Ok(Telemetry { traces })
    }
}

impl Telemetry {
    /// Has the access log show what becomes of objects.
    pub fn follow(&self, engine: &weirgate_engine::Engine) {
        if access_log::is_on() {
            engine.observe_changes(access_log::add_changes);
        }
    }

    pub async fn stop(self) {
        let flush = move || {
            access_log::flush();
            if let Some(traces) = self.traces {
                traces.stop();
            }
        };
        tokio::task::spawn_blocking(flush).await.ok();
    }
}
