use std::env;
use std::ffi::OsString;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, bail, ensure};
use serde_json::Value;

/// What Rust code is compiled for.
#[derive(Clone, Copy)]
pub enum Target {
    /// Makes a module with no clock, randomness or output, for [`componentize`]. The built-ins need no more.
    Bare,
    /// Makes a component whose standard library uses WASI.
    Wasi,
}

impl Target {
    fn name(self) -> &'static str {
        match self {
            Self::Bare => "wasm32-unknown-unknown",
            Self::Wasi => "wasm32-wasip2",
        }
    }
}

/// Small enough for the gateway to keep resident between calls. Rust's default is four times as much.
const STACK_BYTES: usize = 256 * 1024;

/// With none to start on, every call would pay two system calls to grow its memory and shrink it again.
const HEAP_BYTES: usize = 256 * 1024;

/// Settings that an outer cargo passes down, and that are meant for the host's target.
const OUTER_BUILD: &[&str] =
    &["CARGO_BUILD_TARGET", "CLIPPY_ARGS", "RUSTC_WORKSPACE_WRAPPER", "RUSTC_WRAPPER", "RUSTFLAGS"];

/// Runs `cargo build` for WebAssembly in `project`, and returns the files that it made.
pub fn build_modules(project: &Path, target: Target, arguments: &[OsString]) -> Result<Vec<PathBuf>> {
    ensure_target(project, target.name())?;
    let mut cargo = Command::new(env::var_os("CARGO").unwrap_or_else(|| "cargo".into()));
    for name in OUTER_BUILD {
        cargo.env_remove(name);
    }
    let mut build = cargo
        .current_dir(project)
        .env("CARGO_ENCODED_RUSTFLAGS", compiler_flags(target).join("\x1f"))
        .args(["build", "--target", target.name(), "--message-format", "json-render-diagnostics"])
        .args(arguments)
        .stdout(Stdio::piped())
        .spawn()
        .context("Could not run cargo. Install Rust from https://rustup.rs")?;

    let mut modules = Vec::new();
    for line in BufReader::new(build.stdout.take().context("cargo has no output")?).lines() {
        let message: Value = serde_json::from_str(&line?).unwrap_or_default();
        let files = message["filenames"].as_array().into_iter().flatten().filter_map(Value::as_str);
        modules.extend(files.filter(|file| file.ends_with(".wasm")).map(PathBuf::from));
    }
    ensure!(build.wait()?.success(), "cargo could not build the plugin");
    Ok(modules)
}

/// Wraps a module that was built with the SDK as a component.
pub fn componentize(module: &[u8]) -> Result<Vec<u8>> {
    wit_component::ComponentEncoder::default().validate(true).module(module)?.encode()
}

fn compiler_flags(target: Target) -> Vec<String> {
    let mut flags = vec![format!("-Clink-arg=-zstack-size={STACK_BYTES}")];
    if matches!(target, Target::Bare) {
        flags.push(format!("-Clink-arg=--initial-heap={HEAP_BYTES}"));
    }
    // Panic messages name source files. Keep the builder's own folders out of the component.
    let cargo_home =
        env::var_os("CARGO_HOME").map(PathBuf::from).or(env::home_dir().map(|home| home.join(".cargo")));
    let registries = cargo_home.and_then(|home| home.join("registry/src").read_dir().ok());
    for registry in registries.into_iter().flatten().flatten() {
        flags.push(format!("--remap-path-prefix={}=crates", registry.path().display()));
    }
    flags.sort();
    flags
}

fn ensure_target(project: &Path, target: &str) -> Result<()> {
    let libraries = Command::new(env::var_os("RUSTC").unwrap_or_else(|| "rustc".into()))
        .current_dir(project)
        .args(["--print", "target-libdir", "--target", target])
        .output()
        .context("Could not run rustc. Install Rust from https://rustup.rs")?;
    let libraries = PathBuf::from(String::from_utf8_lossy(&libraries.stdout).trim());
    if libraries.is_dir() {
        return Ok(());
    }
    let added = Command::new("rustup")
        .current_dir(project)
        .args(["target", "add", target])
        .stdout(Stdio::null())
        .status();
    if !added.is_ok_and(|status| status.success()) {
        bail!("Plugins need Rust's {target} target. Run `rustup target add {target}`, then try again");
    }
    Ok(())
}
