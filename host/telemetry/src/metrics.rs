//! The page that Prometheus reads. No label's value comes from a client, so their number is bounded.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, NoLabelSet, prometheus_text};
use prometheus_client::metrics::MetricType::{self, Counter, Gauge};
use prometheus_client::registry::Registry;
use weirgate_engine::{Destination, Engine, Health, ProblemKind};
use weirgate_model::{LimitClass, Operation};
use weirgate_runtime::{PluginStatus, Plugins};

use crate::{access_log, traffic};

pub use prometheus_text::CONTENT_TYPE;

/// A store that hangs must not take the whole page with it.
const STORE_TIMEOUT: Duration = Duration::from_secs(3);

/// The second in which the certificate that is in use ends; 0 without TLS.
pub static CERTIFICATE_EXPIRY: AtomicU64 = AtomicU64::new(0);

type Labels = Vec<(&'static str, String)>;

/// The values of one scrape.
#[derive(Debug, Default)]
struct Page(Vec<Family>);

#[derive(Debug)]
struct Family {
    name: &'static str,
    help: &'static str,
    kind: MetricType,
    series: Vec<(Labels, f64)>,
}

/// A source that cannot be read is left out, since the rest matters most when something is broken.
pub async fn render(engine: &Arc<Engine>, plugins: &Plugins) -> Result<String, fmt::Error> {
    let mut page = Page::default();
    let version = vec![("version", env!("CARGO_PKG_VERSION").into())];
    page.add("weirgate_build_info", "The gateway's version.", Gauge, [(version, 1.0)]);
    page.add_traffic();
    page.add_plugins(&plugins.list());
    let health = engine.health().check().await;
    let from_store = async {
        page.add_queues(engine).await?;
        page.add_plugin_jobs(&plugins.queues().await.unwrap_or_default());
        engine.health().stored().await
    };
    let stored = tokio::time::timeout(STORE_TIMEOUT, from_store).await.ok().and_then(Result::ok);
    let is_up = stored.is_some() && !health.has(ProblemKind::MetadataDown);
    let expiry = Some(CERTIFICATE_EXPIRY.load(Ordering::Relaxed)).filter(|second| *second > 0);
    for (name, help, value) in [
        ("weirgate_store_up", "Whether the metadata could be read.", Some(is_up.into())),
        ("weirgate_stored_bytes", "What all buckets hold.", stored.map(|(bytes, _)| bytes)),
        (
            "weirgate_stored_objects",
            "The objects and versions in all buckets.",
            stored.map(|(_, objects)| objects),
        ),
        (
            "weirgate_disk_free_bytes",
            "Free room on the disk that takes new objects.",
            engine.health().free_bytes(),
        ),
        (
            "weirgate_metadata_disk_free_bytes",
            "Free room in the data directory.",
            engine.health().metadata_free_bytes(),
        ),
        ("weirgate_certificate_expiry_timestamp_seconds", "When the TLS certificate ends.", expiry),
    ] {
        page.add_one(name, help, Gauge, value.map(|value| value as f64));
    }
    let dropped = Some(engine.server_logs().dropped() as f64);
    page.add_one(
        "weirgate_bucket_log_dropped_records",
        "Server access log records that were lost.",
        Counter,
        dropped,
    );
    page.add_health(&health);
    page.add_process();

    let mut registry = Registry::default();
    let mut text = String::new();
    registry.register_collector(Box::new(page));
    prometheus_text::encode(&mut text, &registry)?;
    Ok(text)
}

impl Page {
    fn add(
        &mut self,
        name: &'static str,
        help: &'static str,
        kind: MetricType,
        series: impl IntoIterator<Item = (Labels, f64)>,
    ) {
        self.0.push(Family { name, help, kind, series: series.into_iter().collect() });
    }

    fn add_one(&mut self, name: &'static str, help: &'static str, kind: MetricType, value: Option<f64>) {
        self.add(name, help, kind, value.map(|value| (Labels::new(), value)));
    }

    fn add_health(&mut self, health: &Health) {
        let problems = ProblemKind::ALL.map(|kind| {
            let name = serde_json::json!(kind).as_str().unwrap_or_default().to_owned();
            (vec![("kind", name)], f64::from(health.has(kind)))
        });
        self.add("weirgate_problem", "Whether the gateway has this kind of problem.", Gauge, problems);
        let volumes = health.volumes.iter().filter_map(|volume| {
            Some((vec![("volume", volume.number.to_string())], volume.free_bytes? as f64))
        });
        self.add(
            "weirgate_volume_free_bytes",
            "Free room on the disk of each volume that is there.",
            Gauge,
            volumes,
        );
        if health.has(ProblemKind::MetadataDown) {
            return;
        }
        let backup = health.last_backup.map_or(0, |time| time.seconds());
        for (name, help, value) in [
            ("weirgate_damaged_items", "Objects and records that are known to be damaged.", health.damaged),
            ("weirgate_unknown_bytes", "Data in the volumes that no record names.", health.unknown_bytes),
            (
                "weirgate_last_backup_timestamp_seconds",
                "The moment that the last complete backup shows.",
                backup,
            ),
        ] {
            self.add_one(name, help, Gauge, Some(value as f64));
        }
    }

    fn add_traffic(&mut self) {
        let requests =
            traffic::requests().filter(|(.., count)| *count > 0).map(|(operation, outcome, count)| {
                let operation = operation.map_or("Unrouted", Operation::name);
                (vec![("operation", operation.into()), ("outcome", outcome.name().into())], count as f64)
            });
        self.add("weirgate_requests", "Requests that have ended.", Counter, requests);
        let (received, sent) = traffic::bytes();
        for (name, help, kind, value) in [
            ("weirgate_requests_in_flight", "Requests that have not ended.", Gauge, traffic::in_flight()),
            ("weirgate_received_bytes", "Body bytes received, apart from admin calls.", Counter, received),
            ("weirgate_sent_bytes", "Body bytes sent, apart from admin calls.", Counter, sent),
            (
                "weirgate_access_log_dropped_lines",
                "Lines lost to a slow or failing disk.",
                Counter,
                access_log::dropped(),
            ),
        ] {
            self.add_one(name, help, kind, Some(value as f64));
        }
    }

    fn add_plugins(&mut self, plugins: &[PluginStatus]) {
        let each = |value: fn(&PluginStatus) -> u64| {
            plugins
                .iter()
                .map(move |plugin| (vec![("plugin", plugin.name.to_string())], value(plugin) as f64))
        };
        self.add("weirgate_plugin_calls", "Calls of a plugin.", Counter, each(|plugin| plugin.calls));
        self.add(
            "weirgate_plugin_failures",
            "Calls that ended in a 5xx.",
            Counter,
            each(|plugin| plugin.failures),
        );
        self.add(
            "weirgate_plugin_running",
            "Calls that are running.",
            Gauge,
            each(|plugin| plugin.running as u64),
        );
        self.add(
            "weirgate_plugin_waiting",
            "Calls that wait for a slot.",
            Gauge,
            each(|plugin| plugin.waiting as u64),
        );
    }

    fn add_plugin_jobs(&mut self, queues: &[(weirgate_runtime::PluginName, weirgate_engine::QueueCounts)]) {
        let series = queues.iter().flat_map(|(plugin, counts)| {
            [("waiting", counts.waiting), ("retrying", counts.retrying), ("dead", counts.dead)].map(
                |(state, count)| {
                    (vec![("plugin", plugin.to_string()), ("state", state.into())], count as f64)
                },
            )
        });
        self.add(
            "weirgate_plugin_jobs",
            "A plugin's events, scheduled runs and queued requests.",
            Gauge,
            series,
        );
    }

    async fn add_queues(&mut self, engine: &Arc<Engine>) -> weirgate_engine::Result<()> {
        let mut backlog = [0; 2];
        let mut refused = [0; 2];
        let mut lag = [0; 2];
        for (queue, _) in engine.outbox().occupied_queues().await? {
            let Some(destination) = engine.outbox().destination(queue).await? else { continue };
            let kind = usize::from(matches!(destination, Destination::Topic(_)));
            let status = engine.outbox().queue_status(queue).await?;
            backlog[kind] += status.backlog;
            refused[kind] += status.refused;
            let age =
                status.oldest.map_or(0, |oldest| engine.now().seconds().saturating_sub(oldest.seconds()));
            lag[kind] = age.max(lag[kind]);
        }
        let by_kind = |[replicas, events]: [u64; 2]| {
            [("replication", replicas), ("notification", events)]
                .map(|(kind, value)| (vec![("kind", kind.to_owned())], value as f64))
        };
        self.add("weirgate_outbox_backlog", "Changes and events not yet delivered.", Gauge, by_kind(backlog));
        self.add("weirgate_outbox_refused", "Those that their destination refused.", Gauge, by_kind(refused));
        self.add("weirgate_outbox_lag_seconds", "The age of the oldest.", Gauge, by_kind(lag));
        Ok(())
    }

    fn add_process(&mut self) {
        let read = |name: &str| std::fs::read_to_string(format!("/proc/self/{name}")).unwrap_or_default();
        let stat = read("stat");
        let status = read("status");
        // User and system time, in hundredths of a second.
        let ticks = stat.rsplit_once(") ").and_then(|(_, fields)| {
            fields.split(' ').skip(11).take(2).map(|ticks| ticks.parse::<f64>().ok()).sum::<Option<f64>>()
        });
        let resident = status
            .split_once("VmRSS:")
            .and_then(|(_, rest)| rest.split_whitespace().next()?.parse::<f64>().ok());
        let open = std::fs::read_dir("/proc/self/fd").ok().map(|files| files.count() as f64);
        let most = rustix::process::getrlimit(rustix::process::Resource::Nofile).current;
        self.add_one(
            "process_cpu_seconds",
            "User and system time.",
            Counter,
            ticks.map(|ticks| ticks / 100.0),
        );
        self.add_one(
            "process_resident_memory_bytes",
            "Resident memory.",
            Gauge,
            resident.map(|kib| kib * 1024.0),
        );
        self.add_one("process_open_fds", "Open files and connections.", Gauge, open);
        self.add_one("process_max_fds", "The most that may be open.", Gauge, most.map(|most| most as f64));
    }
}

impl Collector for Page {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        for Family { name, help, kind, series } in &self.0 {
            let mut family = encoder.encode_descriptor(name, help, None, *kind)?;
            for (labels, value) in series {
                let mut one = family.encode_family(labels)?;
                match kind {
                    Counter => one.encode_counter::<NoLabelSet, f64, f64>(value, None)?,
                    _ => one.encode_gauge(value)?,
                }
            }
        }
        let name = "weirgate_first_byte_seconds";
        let help = "The time until a reply began.";
        let mut family = encoder.encode_descriptor(name, help, None, MetricType::Histogram)?;
        for class in LimitClass::ALL {
            let (micros, counts) = traffic::latencies(class);
            let bounds = traffic::BOUNDS.iter().map(|micros| *micros as f64 / 1e6).chain([f64::INFINITY]);
            let buckets = bounds.zip(counts).collect::<Vec<_>>();
            let labels = [("class", class.name())];
            let mut one = family.encode_family(&labels)?;
            one.encode_histogram::<NoLabelSet>(micros as f64 / 1e6, counts.iter().sum(), &buckets, None)?;
        }
        Ok(())
    }
}
