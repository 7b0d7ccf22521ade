//! The plugin author's loop: `new`, `build`, `inspect` and `dev`.

pub mod build;
pub mod dev;
pub mod scaffold;

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};
use clap::ValueEnum;
use weirgate_runtime::Manifest;

const MANIFEST_FILE: &str = "plugin.json";

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Language {
    Rust,
    Python,
    #[value(alias = "javascript")]
    Js,
}

/// A folder with a `plugin.json`.
pub struct Project {
    folder: PathBuf,
    language: Language,
    manifest: Manifest,
    manifest_json: Vec<u8>,
}

impl Project {
    /// The project that `start` is in.
    fn find(start: &Path) -> Result<Self> {
        let folder = Self::folder_of(start)?;
        let path = folder.join(MANIFEST_FILE);
        let manifest_json = fs::read(&path).with_context(|| format!("Cannot read {}", path.display()))?;
        let manifest = Manifest::parse(&manifest_json, weirgate_gateway::RESERVED)
            .map_err(|why| anyhow!("Correct {}: {why}", path.display()))?;
        let entry_points =
            [("Cargo.toml", Language::Rust), ("app.py", Language::Python), ("app.js", Language::Js)];
        let Some((_, language)) = entry_points.into_iter().find(|(file, _)| folder.join(file).is_file())
        else {
            bail!("{} has no Cargo.toml, app.py or app.js to build", folder.display());
        };
        Ok(Self { folder, language, manifest, manifest_json })
    }

    fn folder_of(start: &Path) -> Result<PathBuf> {
        let start = start.canonicalize().with_context(|| format!("Cannot open {}", start.display()))?;
        match start.ancestors().find(|folder| folder.join(MANIFEST_FILE).is_file()) {
            Some(folder) => Ok(folder.to_owned()),
            None => bail!(
                "{} has no {MANIFEST_FILE}. Start a plugin with `weirgate plugin new NAME`",
                start.display()
            ),
        }
    }
}

/// Writes the embedded sources that are under `prefix` into `folder`, each through `edit`.
fn copy_sources(prefix: &str, folder: &Path, edit: impl Fn(&str) -> String) -> Result<()> {
    for (path, content) in weirgate_builtins::SOURCES {
        let Some(relative) = path.strip_prefix(prefix) else { continue };
        let target = folder.join(relative.trim_end_matches(".in"));
        fs::create_dir_all(target.parent().unwrap_or(folder))?;
        fs::write(&target, edit(content)).with_context(|| format!("Cannot write {}", target.display()))?;
    }
    Ok(())
}
