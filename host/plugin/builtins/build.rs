//! Builds the plugins for WebAssembly, and lists the sources that `weirgate plugin new` copies.

use std::ffi::OsString;
use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::{env, fs};

use anyhow::{Context, Result};

/// Built with the rest so that the tests need no second build. The binary does not link them.
const TEST_PLUGINS: &[&str] = &["plugins/examples/invoice", "tests/probe"];

fn main() -> Result<()> {
    let root = Path::new(&env::var("CARGO_MANIFEST_DIR")?).join("../../..").canonicalize()?;
    let out = PathBuf::from(env::var("OUT_DIR")?);
    let mut builtins = entries(&root.join("plugins"))?;
    // Building an example fills its folder, which is no reason to build the gateway again.
    builtins.retain(|folder| !folder.ends_with("examples"));
    let shared = ["Cargo.lock", "Cargo.toml", "sdk", "wit"].iter().chain(TEST_PLUGINS);
    for input in shared.map(|path| root.join(path)).chain(builtins.clone()) {
        println!("cargo::rerun-if-changed={}", input.display());
    }

    builtins.retain(|folder| folder.join("plugin.json").is_file());
    let for_tests = TEST_PLUGINS.iter().map(|folder| root.join(folder));
    build(&root, &out, &builtins.iter().cloned().chain(for_tests).collect::<Vec<_>>())?;

    let mut list = String::from("&[");
    for folder in &builtins {
        write!(list, "include_bytes!({:?}),", out.join(format!("{}.wasm", name(folder)?)))?;
    }
    fs::write(out.join("components.rs"), list + "]")?;

    let mut list = String::from("&[");
    for source in ["sdk/Cargo.toml", "sdk/entry", "sdk/src", "sdk/templates", "wit"] {
        list_sources(&root, &root.join(source), &mut list)?;
    }
    Ok(fs::write(out.join("sources.rs"), list + "]")?)
}

fn build(root: &Path, out: &Path, folders: &[PathBuf]) -> Result<()> {
    // Sharing the outer build's folder would deadlock on its lock. This one sits beside the
    // profiles' folders, so that debug, release and clippy builds all reuse it.
    let target_dir = out.ancestors().nth(4).unwrap_or(out).join("plugins");
    let mut arguments: Vec<OsString> =
        ["--locked", "--profile=plugin", "--target-dir"].map(Into::into).into();
    arguments.push(target_dir.into());
    for folder in folders {
        arguments.push(format!("--package={}", name(folder)?).into());
    }
    let modules = weirgate_package::build_modules(root, weirgate_package::Target::Bare, &arguments)?;

    for folder in folders {
        let name = name(folder)?;
        let file_name = format!("{}.wasm", name.replace('-', "_"));
        let module = modules.iter().find(|module| module.ends_with(&file_name)).context(file_name)?;
        let component = weirgate_package::componentize(&fs::read(module)?)?;
        let plugin = weirgate_package::attach_manifest(&component, &fs::read(folder.join("plugin.json"))?)?;
        fs::write(out.join(format!("{name}.wasm")), plugin)?;
    }
    Ok(())
}

fn list_sources(root: &Path, path: &Path, list: &mut String) -> Result<()> {
    if path.is_file() {
        return Ok(write!(list, "({:?}, include_str!({path:?})),", path.strip_prefix(root)?)?);
    }
    let is_source = |entry: &&PathBuf| name(entry).is_ok_and(|name| !name.starts_with(['.', '_']));
    entries(path)?.iter().filter(is_source).try_for_each(|entry| list_sources(root, entry, list))
}

fn entries(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut paths = folder.read_dir()?.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>>>()?;
    paths.sort();
    Ok(paths)
}

fn name(path: &Path) -> Result<&str> {
    path.file_name().and_then(|name| name.to_str()).context("a plugin's folder must have a UTF-8 name")
}
