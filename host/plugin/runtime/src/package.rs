//! Reads a plugin's file without compiling it.

use sha2::{Digest, Sha256};
use wasmparser::{Parser, Payload};
use weirgate_package::Unreadable;

use crate::manifest::Manifest;
use crate::{Failure, Reserved, Result};

/// The newest interface that this gateway has. It also runs every earlier one of the same major version.
pub const INTERFACE_VERSION: &str = "1.1.0";
pub const MAX_COMPONENT_BYTES: usize = weirgate_model::bounds::plugin::COMPONENT_BYTES;

const PACKAGE: &str = "weirgate:plugin/";

/// What a plugin's file says about itself.
#[derive(Clone, Debug)]
pub struct Package {
    pub manifest: Manifest,
    /// The version of the interface that it was built against.
    pub interface: String,
    /// SHA-256 of the file.
    pub digest: String,
    /// SHA-256 without the manifest, which has no bearing on compiled code.
    pub code_digest: String,
}

impl Package {
    pub fn read(file: &[u8], reserved: Reserved) -> Result<Self> {
        if file.len() > MAX_COMPONENT_BYTES {
            let limit = MAX_COMPONENT_BYTES >> 20;
            return Err(refusal(format!(
                "A plugin can have {limit} MiB. Build it without debug information."
            )));
        }
        let parts = weirgate_package::split(file).map_err(refusal)?;
        let manifest = parts.manifest.ok_or_else(|| {
            refusal("This component has no manifest, or is truncated. Build it with `weirgate plugin build`.")
        })?;
        let names = outer_names(&parts.code).map_err(|_| refusal(Unreadable::Truncated))?;
        check_versions(&names)?;
        let manifest = Manifest::parse(manifest, reserved).map_err(|why| {
            refusal(format!("Correct this plugin's plugin.json and build it again: {why}."))
        })?;
        let mut interface = String::new();
        for export in manifest.exports() {
            interface = version_of_export(&names, export)?;
        }
        Ok(Self { manifest, interface, digest: sha256(file), code_digest: sha256(&parts.code) })
    }
}

#[derive(Default)]
struct Names<'a> {
    imports: Vec<&'a str>,
    exports: Vec<&'a str>,
}

/// The imports and exports of the component itself, and not of those nested in it.
fn outer_names(code: &[u8]) -> wasmparser::Result<Names<'_>> {
    let mut names = Names::default();
    let mut depth = 0;
    for payload in Parser::new(0).parse_all(code) {
        match payload? {
            Payload::Version { .. } => depth += 1,
            Payload::End(_) => depth -= 1,
            Payload::ComponentImportSection(section) if depth == 1 => {
                for import in section {
                    names.imports.push(import?.name.name);
                }
            }
            Payload::ComponentExportSection(section) if depth == 1 => {
                for export in section {
                    names.exports.push(export?.name.name);
                }
            }
            _ => {}
        }
    }
    Ok(names)
}

fn check_versions(names: &Names<'_>) -> Result<()> {
    let ours = names.exports.iter().chain(&names.imports).filter(|name| name.starts_with(PACKAGE));
    for version in ours.map(|name| name.split_once('@').map_or("no version", |(_, version)| version)) {
        if !is_supported(version) {
            return Err(refusal(format!(
                "This plugin was built for interface {}, and this gateway has {INTERFACE_VERSION}. Upgrade the \
                 gateway, or build the plugin against the interface that `weirgate plugin new` gives.",
                version.escape_debug()
            )));
        }
    }
    Ok(())
}

fn version_of_export(names: &Names<'_>, export: &str) -> Result<String> {
    let start = format!("{PACKAGE}{export}@");
    names.exports.iter().find_map(|name| name.strip_prefix(&start)).map(str::to_owned).ok_or_else(|| {
        let rust = if export == "handler" { "plugin" } else { export };
        let class = export[..1].to_ascii_uppercase() + &export[1..];
        refusal(format!(
            "This component does not export {start}{INTERFACE_VERSION}, which its manifest needs. Call \
             `weirgate_sdk::{rust}!` in Rust, define the class `{class}` in Python, or export `{export}` in JavaScript."
        ))
    })
}

fn is_supported(version: &str) -> bool {
    let numbers =
        |version: &str| version.split('.').map(|part| part.parse().ok()).collect::<Option<Vec<u64>>>();
    match (numbers(version), numbers(INTERFACE_VERSION)) {
        (Some(theirs), Some(ours)) => theirs.first() == ours.first() && theirs <= ours,
        _ => false,
    }
}

pub(crate) fn sha256(bytes: &[u8]) -> String {
    hex::encode(Sha256::digest(bytes))
}

pub(crate) fn refusal(sentence: impl ToString) -> Failure {
    Failure::new("invalid-plugin", sentence.to_string())
}
