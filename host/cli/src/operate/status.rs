//! `weirgate status`.

use anyhow::Result;
use serde::Serialize;
use weirgate_admin::status::Status;
use weirgate_runtime::{PluginStatus, Source};

use super::session::{Session, route};
use crate::amounts::{about, show_count};
use crate::table;

#[derive(Serialize)]
struct Report {
    endpoint: String,
    #[serde(flatten)]
    status: Status,
    plugins: usize,
    /// Those with a call that has failed.
    plugins_with_failures: Vec<String>,
}

pub async fn run(session: &Session) -> Result<()> {
    let status = session.get(&route(&["status"], &[])).await?;
    let mut plugins: Vec<PluginStatus> = session.get(&route(&["plugins"], &[])).await?;
    plugins.retain(|plugin| !matches!(plugin.source, Source::Removed));
    let failing = plugins.iter().filter(|plugin| plugin.failures > 0).map(|plugin| plugin.name.to_string());
    let report = Report {
        endpoint: session.client.endpoint().into(),
        status,
        plugins: plugins.len(),
        plugins_with_failures: failing.collect(),
    };
    session.show(&report, |Report { endpoint, status, plugins, plugins_with_failures }| {
        let failures = match plugins_with_failures.join(", ") {
            none if none.is_empty() => none,
            names => format!("; calls have failed in {names} (see weirgate plugin log NAME)"),
        };
        let state = match status.state.as_str() {
            "ok" => "serving",
            "maintenance" => "in maintenance",
            other => other,
        };
        table::fields([
            ("Gateway", format!("{endpoint}, version {}, id {}", status.version, status.gateway)),
            ("State", state.into()),
            ("Users", show_count(Some(status.users))),
            (
                "Buckets",
                format!("{} ({} replicated)", show_count(Some(status.buckets)), status.replicated_buckets),
            ),
            ("Objects", show_count(Some(status.objects))),
            ("Stored", about(status.bytes)),
            ("Disk free", about(status.free_bytes)),
            ("Last backup", status.last_backup.clone().unwrap_or("none".into())),
            ("Plugins", format!("{plugins}{failures}")),
        ]);
        for problem in &status.problems {
            table::say(format!("problem: {}", table::printable(&problem.message)));
        }
    })
}
