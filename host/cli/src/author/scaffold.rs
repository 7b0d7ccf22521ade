use std::fs;
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use weirgate_runtime::{Manifest, PluginName};

use super::{Language, MANIFEST_FILE, copy_sources};

/// What the templates have wherever the plugin's name belongs.
const PLACEHOLDER: &str = "plugin-name";

/// Makes a project in `./NAME` that answers `GET /?NAME`.
pub fn new(name: &PluginName, language: Language) -> Result<()> {
    let folder = Path::new(name.as_str());
    let named = |template: &str| template.replace(PLACEHOLDER, name.as_str());
    let manifest = named(source("sdk/templates/plugin.json")?);
    Manifest::parse(manifest.as_bytes(), weirgate_gateway::RESERVED)
        .map_err(|why| anyhow!("Choose another name: {why}"))?;
    ensure!(
        !folder.exists() || folder.read_dir().is_ok_and(|mut entries| entries.next().is_none()),
        "./{name} is already there. Choose another name, or move it away"
    );

    let (templates, ignored, test) = match language {
        Language::Rust => ("sdk/templates/rust/", "/target\n", "cargo test"),
        Language::Python => {
            ("sdk/templates/python/", "/target\n/bindings\n/.venv\n__pycache__/\n", "python3 -m unittest")
        }
        Language::Js => ("sdk/templates/js/", "/target\n/bindings\n/node_modules\n", "npm test"),
    };
    copy_sources(templates, folder, named)?;
    fs::write(folder.join(MANIFEST_FILE), manifest)?;
    fs::write(folder.join(".gitignore"), ignored)?;
    copy_sources("wit/", &folder.join("vendor/wit"), str::to_owned)?;
    if language == Language::Rust {
        copy_sources("sdk/src/", &folder.join("vendor/sdk/src"), str::to_owned)?;
        fs::write(folder.join("vendor/sdk/Cargo.toml"), source("sdk/Cargo.toml")?)?;
    }

    crate::table::say(format_args!("Made ./{name}. Next:\n"));
    crate::table::say(format_args!(
        "  cd {name}\n  {test}\n  weirgate plugin dev\n  weirgate request GET '/?{name}'"
    ));
    Ok(())
}

fn source(path: &str) -> Result<&'static str> {
    let found = weirgate_builtins::SOURCES.iter().find(|(name, _)| *name == path);
    found.map(|(_, content)| *content).with_context(|| format!("this binary was built without {path}"))
}
