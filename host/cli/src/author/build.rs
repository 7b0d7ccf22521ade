use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fs, io};

use anyhow::{Context, Result, bail, ensure};
use weirgate_package::Target;
use weirgate_runtime::{INTERFACE_VERSION, Package};

use super::{Language, Project, copy_sources};

/// Builds the project that `start` is in, and returns the path of the file to install.
pub fn build(start: &Path) -> Result<PathBuf> {
    let project = Project::find(start)?;
    let target = project.folder.join("target");
    fs::create_dir_all(&target)?;
    let scratch = tempfile::tempdir_in(&target)?;
    let component = match project.language {
        Language::Rust => rust(&project)?,
        Language::Python => python(&project, scratch.path())?,
        Language::Js => javascript(&project, scratch.path())?,
    };
    let plugin = weirgate_package::attach_manifest(&component, &project.manifest_json)?;
    Package::read(&plugin, weirgate_gateway::RESERVED)?;

    // Renamed into place, so that whoever watches the file never reads half of it.
    let draft = scratch.path().join("plugin");
    let finished = target.join(format!("{}.wasm", project.manifest.name));
    fs::write(&draft, plugin)?;
    fs::rename(draft, &finished)?;
    Ok(finished)
}

fn rust(project: &Project) -> Result<Vec<u8>> {
    let files = weirgate_package::build_modules(&project.folder, Target::Wasi, &["--release".into()])?;
    Ok(fs::read(
        files.last().context(r#"cargo made no component. Put crate-type = ["cdylib"] under [lib]"#)?,
    )?)
}

fn python(project: &Project, scratch: &Path) -> Result<Vec<u8>> {
    let venv = project.folder.join(".venv");
    let tool = find_tool(&venv.join("bin"), "componentize-py", || {
        run(project, Command::new("python3").args(["-m", "venv", ".venv"]))?;
        run(
            project,
            Command::new(venv.join("bin/pip")).args(["install", "--quiet", "-r", "requirements.txt"]),
        )
    })?;
    let wit = interface(project, scratch)?;
    let componentize_py = || {
        let mut command = Command::new(&tool);
        command.arg("--wit-path").arg(&wit).args(["--world", "plugin"]);
        if venv.is_dir() {
            command.env("VIRTUAL_ENV", &venv);
        }
        command
    };
    run(project, componentize_py().arg("bindings").arg(scratch.join("bindings")))?;
    keep_bindings(project, scratch)?;
    let output = scratch.join("component.wasm");
    let entry = scratch.join("entry");
    copy_sources("sdk/entry/python/", &entry, str::to_owned)?;
    let options = ["componentize", "weirgate_entry", "--python-path", ".", "--python-path"];
    run(project, componentize_py().args(options).arg(entry).arg("--output").arg(&output))?;
    Ok(fs::read(output)?)
}

fn javascript(project: &Project, scratch: &Path) -> Result<Vec<u8>> {
    let install = || run(project, Command::new("npm").args(["install", "--no-audit", "--no-fund"]));
    let jco = find_tool(&project.folder.join("node_modules/.bin"), "jco", install)?;
    let wit = interface(project, scratch)?;
    run(
        project,
        Command::new(&jco)
            .args(["guest-types", "--quiet", "--world-name", "plugin"])
            .arg(&wit)
            .arg("-o")
            .arg(scratch.join("bindings")),
    )?;
    keep_bindings(project, scratch)?;
    let output = scratch.join("component.wasm");
    // QuickJS makes a component an eighth the size of the default engine's, and far quicker to swap in.
    let options = ["componentize", "--bundle", "--backend", "quickjs", "--backend-qjs-disable-async"];
    let entry = scratch.join("entry");
    copy_sources("sdk/entry/js/", &entry, str::to_owned)?;
    let mut componentize = Command::new(&jco);
    componentize.env("WEIRGATE_INTERFACE", wit.file_name().unwrap_or_default());
    componentize.env("WEIRGATE_EXPORTS", serde_json::to_string(&project.manifest.exports())?);
    componentize.args(options).args(["--world-name", "plugin"]).arg(entry.join("entry.js"));
    componentize.arg("--bundle-config").arg(entry.join("bundle.config.js"));
    componentize.arg("--wit").arg(with_randomness(&wit, &entry)?).arg("--out").arg(&output);
    run(project, &mut componentize)?;
    Ok(fs::read(output)?)
}

/// A copy of the interface in which JavaScript can import WASI's random numbers too.
fn with_randomness(wit: &Path, entry: &Path) -> Result<PathBuf> {
    const IMPORT: &str = "import wasi:random/random@0.2.12;";
    let copy = entry.join("wit");
    copy_folder(wit, &copy)?;
    let world = fs::read_to_string(copy.join("world.wit"))?;
    if !world.contains(IMPORT) {
        fs::write(
            copy.join("world.wit"),
            world.replace("world plugin {", &format!("world plugin {{ {IMPORT}")),
        )?;
    }
    // Where jco puts the whole package, if a Node module has ever needed it.
    let package = copy.join("deps/wasi-random-0.2.12");
    if !package.exists() {
        fs::create_dir_all(&package)?;
        fs::rename(entry.join("wasi-random.wit"), package.join("package.wit"))?;
    }
    Ok(copy)
}

fn copy_folder(from: &Path, to: &Path) -> io::Result<()> {
    fs::create_dir_all(to)?;
    from.read_dir()?.try_for_each(|entry| {
        let entry = entry?;
        let from = entry.path();
        let to = to.join(entry.file_name());
        if from.is_dir() { copy_folder(&from, &to) } else { fs::copy(from, to).map(drop) }
    })
}

/// The project's own copy of a tool, else one on the PATH, else the copy that `install` makes.
fn find_tool(own_folder: &Path, name: &str, install: impl FnOnce() -> Result<()>) -> Result<PathBuf> {
    let path = env::var_os("PATH").unwrap_or_default();
    let mut candidates =
        [own_folder.to_owned()].into_iter().chain(env::split_paths(&path)).map(|folder| folder.join(name));
    if let Some(tool) = candidates.find(|candidate| candidate.is_file()) {
        return Ok(tool);
    }
    crate::table::remark(format_args!("Installing {name} into the project."));
    install().with_context(|| format!("Could not install {name}"))?;
    Ok(own_folder.join(name))
}

/// A copy of the interface that the project was started with, else of this binary's. Its world `plugin` has
/// the exports that the manifest needs.
fn interface(project: &Project, scratch: &Path) -> Result<PathBuf> {
    let vendored = project.folder.join("vendor/wit").read_dir().into_iter().flatten().flatten();
    let newest = vendored.filter(|entry| entry.path().is_dir()).max_by_key(|entry| entry.file_name());
    let wit =
        scratch.join("wit").join(newest.as_ref().map_or(INTERFACE_VERSION.into(), fs::DirEntry::file_name));
    match newest {
        Some(newest) => copy_folder(&newest.path(), &wit)?,
        None => copy_sources("wit/", &scratch.join("wit"), str::to_owned)?,
    }
    let exports = project.manifest.exports();
    ensure!(
        exports == ["handler"] || wit.join("triggers.wit").is_file(),
        "Triggers need the interface {INTERFACE_VERSION}. Delete vendor/wit to build against it"
    );
    let exports = String::from_iter(exports.iter().map(|name| format!("export {name}; ")));
    fs::write(
        wit.join("world.wit"),
        fs::read_to_string(wit.join("world.wit"))?.replace("export handler;", &exports),
    )?;
    Ok(wit)
}

/// The generated declarations are for editors and type checkers. The build itself does not read them.
fn keep_bindings(project: &Project, scratch: &Path) -> Result<()> {
    let fresh = scratch.join("bindings");
    let kept = project.folder.join("bindings");
    let marker = ".generated";
    fs::write(fresh.join(marker), "")?;
    if kept.exists() {
        ensure!(
            kept.join(marker).exists(),
            "The build needs {} for itself. Rename that folder",
            kept.display()
        );
        fs::remove_dir_all(&kept)?;
    }
    Ok(fs::rename(fresh, kept)?)
}

/// A tool's output goes to standard error, which leaves standard output for the component's path.
fn run(project: &Project, command: &mut Command) -> Result<()> {
    let program = command.get_program().display().to_string();
    match command.current_dir(&project.folder).stdin(Stdio::null()).stdout(io::stderr()).status() {
        Ok(status) if status.success() => Ok(()),
        Ok(status) => bail!("{program} failed ({status})"),
        Err(cause) => bail!("Could not run {program}: {cause}. Install it, then try again"),
    }
}
