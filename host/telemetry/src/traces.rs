//! Exports spans to an OpenTelemetry collector, in batches, from a thread of its own.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use async_trait::async_trait;
use http::{HeaderMap, Request, Response, Uri};
use opentelemetry::propagation::TextMapPropagator;
use opentelemetry::trace::TracerProvider;
use opentelemetry::{Context, KeyValue};
use opentelemetry_http::{Bytes, HttpClient, HttpError};
use opentelemetry_otlp::{
    OTEL_EXPORTER_OTLP_TIMEOUT, OTEL_EXPORTER_OTLP_TIMEOUT_DEFAULT, OTEL_EXPORTER_OTLP_TRACES_TIMEOUT,
    WithExportConfig, WithHttpConfig,
};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::error::OTelSdkResult;
use opentelemetry_sdk::propagation::TraceContextPropagator;
use opentelemetry_sdk::trace::{Sampler, SdkTracerProvider, SpanData, SpanExporter};
use tokio::runtime::Handle;
use tracing::{Level, Subscriber};
use tracing_subscriber::Layer;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::registry::LookupSpan;
use weirgate_model::text::variable;
use weirgate_net::{Client, Timeouts, Trust, whole};

/// How long the last batch may hold up a stop.
const LAST_EXPORT: Duration = Duration::from_secs(3);
/// How long the connection to the collector is kept between batches.
const KEEP_IDLE: Duration = Duration::from_secs(90);

static ON: AtomicBool = AtomicBool::new(false);

pub fn are_on() -> bool {
    ON.load(Ordering::Relaxed)
}

pub struct Traces(SdkTracerProvider);

impl Traces {
    pub fn start(endpoint: &str, share: f64) -> anyhow::Result<Self> {
        let inner = opentelemetry_otlp::SpanExporter::builder()
            .with_http()
            .with_http_client(Transport::new()?)
            .with_endpoint(endpoint)
            .build()?;
        let resource = Resource::builder()
            .with_service_name(variable("OTEL_SERVICE_NAME").unwrap_or_else(|| "weirgate".into()))
            .with_attribute(KeyValue::new("service.version", env!("CARGO_PKG_VERSION")));
        let provider = SdkTracerProvider::builder()
            .with_batch_exporter(Reporting { inner, failing: AtomicBool::new(false) })
            .with_sampler(Sampler::ParentBased(Box::new(Sampler::TraceIdRatioBased(share))))
            .with_resource(resource.build());
        ON.store(true, Ordering::Relaxed);
        Ok(Self(provider.build()))
    }

    pub fn layer<S: Subscriber + for<'a> LookupSpan<'a>>(&self) -> impl Layer<S> + use<S> {
        tracing_opentelemetry::layer()
            .with_tracer(self.0.tracer("weirgate"))
            .with_location(false)
            .with_threads(false)
            .with_target(false)
            .with_tracked_inactivity(false)
            .with_filter(Targets::new().with_target("weirgate", Level::INFO))
    }

    pub fn stop(self) {
        self.0.shutdown_with_timeout(LAST_EXPORT).ok();
    }
}

/// The client's trace, if it names one.
pub fn parent(headers: &HeaderMap) -> Context {
    let field = |name: &str| Some((name.to_owned(), headers.get(name)?.to_str().ok()?.to_owned()));
    let fields: HashMap<_, _> = ["traceparent", "tracestate"].into_iter().filter_map(field).collect();
    TraceContextPropagator::new().extract_with_context(&Context::new(), &fields)
}

/// A URL without a path gets the standard one.
pub fn endpoint(text: &str) -> Result<String, &'static str> {
    let text = text.trim().trim_end_matches('/');
    let is_web = |url: &Uri| matches!(url.scheme_str(), Some("http" | "https"));
    match text.parse().ok().filter(is_web) {
        Some(url) if url.path() == "/" && url.query().is_none() => Ok(format!("{text}/v1/traces")),
        Some(_) => Ok(text.into()),
        None => Err("give the URL of a collector's OTLP/HTTP port, such as http://127.0.0.1:4318"),
    }
}

pub fn share(text: &str) -> Result<f64, &'static str> {
    let (number, whole) = text.trim().strip_suffix('%').map_or((text, 1.0), |percent| (percent, 100.0));
    let share = number.trim().parse::<f64>().ok().map(|number| number / whole);
    share.filter(|share| (0.0..=1.0).contains(share)).ok_or("give a share from 0 to 1, such as 0.05 or 5%")
}

/// Sends the exporter's requests on the gateway's runtime, since the exporter's own thread has none.
#[derive(Debug)]
struct Transport {
    client: Client,
    runtime: Handle,
    /// For one whole request.
    timeout: Duration,
}

impl Transport {
    fn new() -> anyhow::Result<Self> {
        // The exporter applies these variables only to a client that it has made itself.
        let millis = [OTEL_EXPORTER_OTLP_TRACES_TIMEOUT, OTEL_EXPORTER_OTLP_TIMEOUT]
            .into_iter()
            .find_map(|name| std::env::var(name).ok()?.parse::<u64>().ok());
        let timeout = millis.map_or(OTEL_EXPORTER_OTLP_TIMEOUT_DEFAULT, Duration::from_millis);
        let client = Client::direct(Trust::system(), Timeouts { connect: timeout, idle: KEEP_IDLE });
        Ok(Self { client, runtime: Handle::try_current()?, timeout })
    }
}

#[async_trait]
impl HttpClient for Transport {
    async fn send_bytes(&self, request: Request<Bytes>) -> Result<Response<Bytes>, HttpError> {
        let client = self.client.clone();
        let timeout = self.timeout;
        let exchange = self.runtime.spawn(async move {
            let request = request.map(whole);
            tokio::time::timeout(timeout, client.send(request, timeout)).await
        });
        let in_time = exchange.await?;
        let reply = in_time?;
        Ok(reply?)
    }
}

/// Logs when exports begin to fail, and when they work again. The SDK would drop them in silence.
#[derive(Debug)]
struct Reporting {
    inner: opentelemetry_otlp::SpanExporter,
    failing: AtomicBool,
}

impl SpanExporter for Reporting {
    async fn export(&self, batch: Vec<SpanData>) -> OTelSdkResult {
        let outcome = self.inner.export(batch).await;
        match (&outcome, self.failing.swap(outcome.is_err(), Ordering::Relaxed)) {
            (Err(error), false) => tracing::warn!(%error, "traces cannot be exported, and are dropped"),
            (Ok(()), true) => tracing::info!("traces are exported again"),
            _ => {}
        }
        outcome
    }

    fn shutdown_with_timeout(&self, timeout: Duration) -> OTelSdkResult {
        self.inner.shutdown_with_timeout(timeout)
    }

    fn set_resource(&mut self, resource: &Resource) {
        self.inner.set_resource(resource);
    }
}
