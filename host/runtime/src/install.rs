//! From a file to a version that may run: what it is, what it is granted, and its compiled code.

use bytes::Bytes;
use weirgate_model::bounds::plugin::INSTALLED;

use crate::capability::{Capability, Grant};
use crate::package::{Package, refusal};
use crate::plugin::Plugin;
use crate::records::{PluginRecord, State, Version};
use crate::sandbox::Loaded;
use crate::status::PluginStatus;
use crate::switch::{Operator, Upload};
use crate::{Failure, Plugins, Result};

#[derive(Clone, Default)]
pub struct InstallOptions {
    pub allow: Vec<Capability>,
    /// None keeps what the running version has.
    pub as_system: Option<bool>,
}

impl Plugins {
    pub async fn install(&self, file: Bytes, options: InstallOptions, by: Operator) -> Result<PluginStatus> {
        let read = move || {
            Ok::<_, Failure>((
                Package::read(&file)?,
                weirgate_pack::split(&file).map_err(refusal)?.code.into_owned(),
            ))
        };
        let (package, code) = tokio::task::spawn_blocking(read).await??;
        let name = package.manifest.name.clone();

        // Say what is wrong now, and not after the compiler's many seconds.
        let known = self.get(&name).ok();
        let mut draft =
            known.as_ref().map_or_else(|| PluginRecord::new(name.clone()), |known| known.record.clone());
        if !enter_version(&mut draft, &package, &options, &by)? && by == Operator::Folder {
            return self.status(&name);
        }
        if known.is_none() && self.0.table.load().plugins.len() >= INSTALLED {
            return Err(Failure::new(
                "too-many-plugins",
                format!("A gateway has {INSTALLED} plugins at most. Purge one."),
            ));
        }
        self.0.table.load().check_free(&Plugin::from_record(&self.0, draft, None)?)?;

        let upload = Upload { loaded: self.compile(&package, &code).await?, code };
        let operator = by.clone();
        self.change(name, "install", by, Some(upload), move |record| {
            enter_version(record, &package, &options, &operator)
        })
        .await
    }

    async fn compile(&self, package: &Package, code: &[u8]) -> Result<Loaded> {
        let sandbox = &self.0.sandbox;
        let _one_at_a_time = self.0.compiling.lock().await;
        sandbox.link(&match sandbox.compiler.cached(&package.code_digest).await {
            Ok(component) => component,
            Err(_) => sandbox.compiler.compile(&package.manifest.name, &package.code_digest, code).await?,
        })
    }
}

fn enter_version(
    record: &mut PluginRecord,
    package: &Package,
    options: &InstallOptions,
    by: &Operator,
) -> Result<bool> {
    let version = Version::new(package, grant_for(package, options, record, by)?)?;
    if *by == Operator::Folder {
        if record.from_folder.replace(version.clone()).is_some_and(|last| last == version) {
            return Ok(false);
        }
        record.enter(State { version: Some(version), removed: false });
        return Ok(true);
    }
    Ok(record.enter(State { version: Some(version), removed: false }))
}

/// Exactly what the manifest asks for, if the operator has allowed all of it, now or for the version
/// that is running. A built-in's grant is not handed on: anyone can give a file its name.
fn grant_for(
    package: &Package,
    options: &InstallOptions,
    record: &PluginRecord,
    by: &Operator,
) -> Result<Grant> {
    let mut allowed = match record.state() {
        State { version: Some(running), removed: false } if *by != Operator::Folder => running.grant,
        _ => Grant::default(),
    };
    allowed.capabilities.extend(options.allow.iter().cloned());
    let asked = &package.manifest.capabilities;
    let missing: Vec<String> =
        asked.iter().filter(|wanted| !allowed.allows(wanted)).map(ToString::to_string).collect();
    if missing.is_empty() {
        return Ok(Grant {
            capabilities: asked.clone(),
            as_system: options.as_system.unwrap_or(allowed.as_system),
        });
    }
    let remedy = match by {
        Operator::User(_) => format!("add --allow {}", missing.join(" --allow ")),
        Operator::Folder => "list them in a file of the same name that ends in .allow".to_owned(),
    };
    let message = format!(
        "{} asks for {}, not granted so far. If you trust it, {remedy}",
        record.name,
        missing.join(", ")
    );
    Err(Failure::new("invalid-grant", message))
}
