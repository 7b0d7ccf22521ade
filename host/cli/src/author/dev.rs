use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use anyhow::Result;
use weirgate_runtime::PluginName;

use super::Project;
use super::build::build;
use crate::client::Client;
use crate::log::LogTail;
use crate::plugin::{GrantOptions, install};

const POLL: Duration = Duration::from_millis(200);

/// What builds and editors write. A change there is no reason to build.
const NOT_SOURCES: &[&str] =
    &["Cargo.lock", "__pycache__", "bindings", "node_modules", "package-lock.json", "target"];

type Snapshot = BTreeMap<PathBuf, (SystemTime, u64)>;

/// Builds and installs on every save, and shows the plugin's log, until interrupted.
pub async fn dev(start: &Path, grant: &GrantOptions, client: &Client) -> Result<()> {
    let folder = Project::folder_of(start)?;
    // Better to learn of a wrong address or key now than after the first build.
    crate::plugin::list(client).await?;
    let mut built = None;
    let mut tail: Option<LogTail> = None;
    loop {
        let mut sources = Snapshot::new();
        look(&folder, &mut sources);
        if built.as_ref() != Some(&sources) {
            built = Some(sources);
            match swap(&folder, grant, client).await {
                Ok(name) if tail.as_ref().is_some_and(|tail| tail.plugin == name) => {}
                Ok(name) => tail = Some(LogTail::of(name)),
                Err(problem) => {
                    crate::table::remark(format_args!("error: {problem:#}\nThe running version stays."))
                }
            }
            crate::table::remark(format_args!("Watching {} for changes.", folder.display()));
        }
        if let Some(tail) = &mut tail {
            tail.follow(client).await;
        }
        tokio::time::sleep(POLL).await;
    }
}

async fn swap(folder: &Path, grant: &GrantOptions, client: &Client) -> Result<PluginName> {
    let folder = folder.to_owned();
    let file = tokio::task::spawn_blocking(move || build(&folder)).await??;
    install(&file, grant, client).await
}

fn look(folder: &Path, sources: &mut Snapshot) {
    for entry in folder.read_dir().into_iter().flatten().flatten() {
        let name = entry.file_name().to_string_lossy().into_owned();
        if name.starts_with(['.', '#'])
            || name.ends_with('~')
            || name.ends_with(".log")
            || NOT_SOURCES.contains(&name.as_str())
        {
            continue;
        }
        match entry.metadata() {
            Ok(metadata) if metadata.is_dir() => look(&entry.path(), sources),
            Ok(metadata) => {
                sources.insert(
                    entry.path(),
                    (metadata.modified().unwrap_or(SystemTime::UNIX_EPOCH), metadata.len()),
                );
            }
            // It went away between the listing and now.
            Err(_) => {}
        }
    }
}
