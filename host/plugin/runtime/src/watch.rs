//! Installs the components that appear in `--plugin-dir`.
//!
//! `NAME.allow`, beside `NAME.wasm`, stands in for the flags of `weirgate plugin install`.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};
use std::{fs, io};

use crate::package::{MAX_COMPONENT_BYTES, sha256};
use crate::{Failure, InstallOptions, Operator, Plugins, Result};

const POLL: Duration = Duration::from_millis(250);

/// The time and size of a component's file, and of its grant's.
type Stamp = [Option<(SystemTime, u64)>; 2];

impl Plugins {
    /// Watches `folder` for as long as the returned future is polled. A file that goes away leaves
    /// its plugin running, since copying over a file often starts by deleting it.
    pub fn watch(&self, folder: PathBuf) -> io::Result<impl Future<Output = ()> + use<>> {
        let mut before = survey(&folder)?;
        let plugins = self.clone();
        Ok(async move {
            let mut tried = BTreeMap::new();
            loop {
                tokio::time::sleep(POLL).await;
                let now = survey(&folder).unwrap_or_default();
                // A file that is still growing is left for the next round. One whose writer has
                // merely paused is refused as truncated, and tried again when it changes.
                for (file, stamp) in now.iter().filter(|(file, stamp)| before.get(*file) == Some(stamp)) {
                    if tried.insert(file.clone(), *stamp) != Some(*stamp)
                        && let Err(why) = plugins.install_file(file).await
                    {
                        tracing::warn!("{} was not installed: {why}", file.display());
                    }
                }
                tried.retain(|file, _| now.contains_key(file));
                before = now;
            }
        })
    }

    async fn install_file(&self, file: &Path) -> Result<()> {
        let unreadable = |cause: io::Error| Failure::invalid(format!("It cannot be read: {cause}."));
        let grant = match tokio::fs::read_to_string(file.with_extension("allow")).await {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => String::new(),
            text => text.map_err(unreadable)?,
        };
        if file.metadata().map_err(unreadable)?.len() > MAX_COMPONENT_BYTES as u64 {
            return Err(Failure::invalid(format!("It is larger than {MAX_COMPONENT_BYTES} bytes.")));
        }
        let component = tokio::fs::read(file).await.map_err(unreadable)?;
        let options = parse_grant(&grant, &sha256(&component))?;
        self.install(component.into(), options, Operator::Folder).await.map(drop)
    }
}

fn survey(folder: &Path) -> io::Result<BTreeMap<PathBuf, Stamp>> {
    let stamp = |path: &Path| fs::metadata(path).and_then(|file| Ok((file.modified()?, file.len()))).ok();
    let files = folder.read_dir()?.flatten().map(|entry| entry.path());
    let is_component = |file: &PathBuf| {
        let name = file.file_name().unwrap_or_default().to_string_lossy();
        name.ends_with(".wasm") && !name.starts_with('.')
    };
    Ok(files
        .filter(is_component)
        .map(|file| (file.clone(), [stamp(&file), stamp(&file.with_extension("allow"))]))
        .collect())
}

/// Capabilities, `as-system` and `confirm:DIGEST`, apart by spaces, commas or lines. `#` starts a comment.
fn parse_grant(text: &str, digest: &str) -> Result<InstallOptions> {
    let mut options = InstallOptions { as_system: Some(false), ..InstallOptions::default() };
    let lines =
        weirgate_model::text::strip_bom(text).lines().map(|line| line.split('#').next().unwrap_or_default());
    for word in lines.flat_map(|line| line.split([' ', '\t', ','])).filter(|word| !word.is_empty()) {
        match word {
            "as-system" => options.as_system = Some(true),
            // Consent is to one file, so that it does not stand for the next.
            _ if word.starts_with("confirm:") => options.confirmed |= word == format!("confirm:{digest}"),
            _ => options
                .allow
                .push(word.parse().map_err(|why| Failure::invalid(format!("In its .allow file, {why}.")))?),
        }
    }
    Ok(options)
}
