//! Compiles components in a child process, and keeps the result on disk.
//!
//! Compiling a Python or JavaScript component takes hundreds of megabytes that an allocator is slow
//! to give back, and a compiler that crashes must not take the gateway with it.

use std::fs::{self, File};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, Read, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::{Duration, SystemTime};

use sha2::{Digest, Sha256};
use tokio::io::AsyncWriteExt;
use tokio::process::Command;
use wasmtime::component::Component;
use wasmtime::{Config, Engine};

use crate::manifest::PluginName;
use crate::package::{refusal, sha256};
use crate::{Failure, Result};

/// The hidden subcommand under which the gateway's binary calls [`compile_standard_input`].
pub const COMPILE_COMMAND: &str = "compile-component";

const TIME_LIMIT: Duration = Duration::from_secs(600);
const CACHE_BYTES: u64 = 1 << 30;
const CODE: &str = "code";
const CHECKSUM: &str = "sha256";

/// The settings that compiled code depends on. The gateway and its compiler must agree on them.
pub(crate) fn code_config() -> Config {
    let mut config = Config::new();
    config.epoch_interruption(true);
    config
}

/// The child's side: compiles the component on standard input into `output`.
pub fn compile_standard_input(output: &Path) -> io::Result<()> {
    // Serving requests comes first. If the system refuses, compiling is merely less polite.
    let _ = rustix::process::nice(5);
    let mut component = Vec::new();
    io::stdin().read_to_end(&mut component)?;
    let code = Engine::new(&code_config()).and_then(|wasm| wasm.precompile_component(&component));
    let code = code.map_err(|cause| io::Error::other(format!("{cause:#}")))?;
    replace(&output.with_extension(CHECKSUM), sha256(&code).as_bytes())?;
    replace(output, &code)
}

/// Code that is mapped into a running gateway must never change under it, so files are only renamed in.
fn replace(path: &Path, content: &[u8]) -> io::Result<()> {
    let mut file = tempfile::NamedTempFile::new_in(path.parent().unwrap_or(path))?;
    file.write_all(content)?;
    file.persist(path)?;
    Ok(())
}

#[derive(Clone)]
pub(crate) struct Compiler {
    wasm: Engine,
    folder: PathBuf,
    /// Differs between versions of wasmtime, its settings and processors.
    fingerprint: u64,
}

impl Compiler {
    pub fn new(wasm: Engine, folder: PathBuf) -> io::Result<Self> {
        fs::DirBuilder::new().mode(0o700).recursive(true).create(&folder)?;
        let mut hasher = DefaultHasher::new();
        wasm.precompile_compatibility_hash().hash(&mut hasher);
        Ok(Self { wasm, folder, fingerprint: hasher.finish() })
    }

    /// Fails if the code is not there, is damaged, or needs more than an instance may have.
    pub async fn cached(&self, code_digest: &str) -> wasmtime::Result<Component> {
        let wasm = self.wasm.clone();
        let path = self.path(code_digest);
        tokio::task::spawn_blocking(move || load(&wasm, &path)).await?
    }

    pub async fn compile(
        &self,
        plugin: &PluginName,
        code_digest: &str,
        component: &[u8],
    ) -> Result<Component> {
        tracing::info!(%plugin, "compiling");
        let child = tokio::time::timeout(TIME_LIMIT, run_child(&self.path(code_digest), component)).await;
        let output = child
            .map_err(|_| refusal(format!("Compiling took over {TIME_LIMIT:?}. Make the component smaller.")))?
            .map_err(|cause| Failure::internal(format!("The plugin compiler did not start: {cause}.")))?;
        if !output.status.success() {
            let complaint = String::from_utf8_lossy(&output.stderr);
            let complaint = complaint.split_whitespace().collect::<Vec<_>>().join(" ");
            return Err(refusal(format!(
                "This component did not compile ({}; {complaint}). Build it again with `weirgate plugin build`.",
                output.status
            )));
        }
        let compiled = self.cached(code_digest).await;
        let folder = self.folder.clone();
        tokio::task::spawn_blocking(move || {
            prune(&folder).inspect_err(|cause| tracing::warn!(%cause, "could not prune compiled plugins"))
        });
        compiled.map_err(|cause| {
            refusal(format!("This component cannot be loaded ({cause:#}). Make it simpler."))
        })
    }

    fn path(&self, code_digest: &str) -> PathBuf {
        self.folder.join(format!("{code_digest}-{:016x}.{CODE}", self.fingerprint))
    }
}

async fn run_child(output: &Path, component: &[u8]) -> io::Result<std::process::Output> {
    // On Linux this names the running program even after an upgrade has replaced its file.
    let program = if cfg!(target_os = "linux") { "/proc/self/exe".into() } else { std::env::current_exe()? };
    let mut child = Command::new(program)
        .arg(COMPILE_COMMAND)
        .arg(output)
        .env_clear()
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .stderr(Stdio::piped())
        .kill_on_drop(true)
        .spawn()?;
    if let Some(mut input) = child.stdin.take() {
        // A child that has stopped reading says why in its output.
        let _ = input.write_all(component).await;
    }
    child.wait_with_output().await
}

/// Mapping the file saves memory, but a file system that is mounted noexec does not allow it.
fn load(wasm: &Engine, path: &Path) -> wasmtime::Result<Component> {
    let checksum = fs::read_to_string(path.with_extension(CHECKSUM))?;
    map_verified(wasm, path, &checksum).or_else(|_| copy_verified(wasm, path, &checksum))
}

#[allow(unsafe_code)]
fn map_verified(wasm: &Engine, path: &Path, checksum: &str) -> wasmtime::Result<Component> {
    let mut file = File::open(path)?;
    let mut hasher = Sha256::new();
    let mut block = [0; 1 << 16];
    while let length @ 1.. = file.read(&mut block)? {
        hasher.update(&block[..length]);
    }
    wasmtime::ensure!(checksum == hex::encode(hasher.finalize()));
    // Marks it as in use, for `prune`.
    let _ = file.set_modified(SystemTime::now());
    // SAFETY: the file is machine code that this program's own compiler wrote, as its checksum has
    // just confirmed, and `replace` never writes into an existing file.
    unsafe { Component::deserialize_file(wasm, path) }
}

#[allow(unsafe_code)]
fn copy_verified(wasm: &Engine, path: &Path, checksum: &str) -> wasmtime::Result<Component> {
    let code = fs::read(path)?;
    wasmtime::ensure!(checksum == sha256(&code));
    // SAFETY: these bytes are machine code that this program's own compiler wrote, as their checksum confirms.
    unsafe { Component::deserialize(wasm, code) }
}

/// Drops the code that was loaded longest ago, once the folder outgrows its size.
fn prune(folder: &Path) -> io::Result<()> {
    let mut files = Vec::new();
    for entry in folder.read_dir()? {
        let path = entry?.path();
        if path.extension().is_some_and(|extension| extension == CODE) {
            let metadata = path.metadata()?;
            files.push((metadata.modified()?, metadata.len(), path));
        }
    }
    files.sort();
    let mut kept = 0;
    for (_, length, path) in files.iter().rev() {
        kept += length;
        if kept > CACHE_BYTES {
            fs::remove_file(path)?;
            fs::remove_file(path.with_extension(CHECKSUM))?;
        }
    }
    Ok(())
}
