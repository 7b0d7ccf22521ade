use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fs, io};

use anyhow::{Context, Result, bail, ensure};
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
    let plugin = weirgate_pack::attach_manifest(&component, &project.manifest_json)?;
    Package::read(&plugin)?;

    // Renamed into place, so that whoever watches the file never reads half of it.
    let (draft, finished) =
        (scratch.path().join("plugin"), target.join(format!("{}.wasm", project.manifest.name)));
    fs::write(&draft, plugin)?;
    fs::rename(draft, &finished)?;
    Ok(finished)
}

fn rust(project: &Project) -> Result<Vec<u8>> {
    let modules = weirgate_pack::build_modules(&project.folder, &["--release".into()])?;
    let module =
        modules.last().context(r#"cargo made no module. Put crate-type = ["cdylib"] under [lib]"#)?;
    weirgate_pack::componentize(&fs::read(module)?).context(
        "The module imports something that the gateway does not have. Look for a crate that needs a browser",
    )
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
    run(project, componentize_py().args(["componentize", "app", "--output"]).arg(&output))?;
    Ok(fs::read(output)?)
}

fn javascript(project: &Project, scratch: &Path) -> Result<Vec<u8>> {
    let install = || run(project, Command::new("npm").args(["install", "--no-audit", "--no-fund"]));
    let jco = find_tool(&project.folder.join("node_modules/.bin"), "jco", install)?;
    let wit = interface(project, scratch)?;
    run(
        project,
        Command::new(&jco).args(["guest-types", "--quiet"]).arg(&wit).arg("-o").arg(scratch.join("bindings")),
    )?;
    keep_bindings(project, scratch)?;
    let output = scratch.join("component.wasm");
    // QuickJS makes a component an eighth the size of the default engine's, and far quicker to swap in.
    let options =
        ["componentize", "app.js", "--bundle", "--backend", "quickjs", "--backend-qjs-disable-async"];
    run(project, Command::new(&jco).args(options).arg("--wit").arg(&wit).arg("--out").arg(&output))?;
    Ok(fs::read(output)?)
}

/// The project's own copy of a tool, else one on the PATH, else the copy that `install` makes.
fn find_tool(own_folder: &Path, name: &str, install: impl FnOnce() -> Result<()>) -> Result<PathBuf> {
    let path = env::var_os("PATH").unwrap_or_default();
    let mut candidates =
        [own_folder.to_owned()].into_iter().chain(env::split_paths(&path)).map(|folder| folder.join(name));
    if let Some(tool) = candidates.find(|candidate| candidate.is_file()) {
        return Ok(tool);
    }
    crate::cli::table::remark(format_args!("Installing {name} into the project."));
    install().with_context(|| format!("Could not install {name}"))?;
    Ok(own_folder.join(name))
}

/// The interface that the project was started with, else this binary's.
fn interface(project: &Project, scratch: &Path) -> Result<PathBuf> {
    let vendored = project.folder.join("vendor/wit").read_dir().into_iter().flatten().flatten();
    if let Some(newest) = vendored.map(|entry| entry.path()).filter(|path| path.is_dir()).max() {
        return Ok(newest);
    }
    copy_sources("wit/", &scratch.join("wit"), str::to_owned)?;
    Ok(scratch.join("wit").join(INTERFACE_VERSION))
}

/// The generated declarations are for editors and type checkers. The build itself does not read them.
fn keep_bindings(project: &Project, scratch: &Path) -> Result<()> {
    let (fresh, kept) = (scratch.join("bindings"), project.folder.join("bindings"));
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
