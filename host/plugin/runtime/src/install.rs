//! From a file to a version that may run: what it is, what it is granted, and its compiled code.

use bytes::Bytes;
use weirgate_model::bounds::plugin::INSTALLED;

use crate::capability::{Capability, Grant};
use crate::manifest::PluginName;
use crate::package::{Package, refusal};
use crate::records::{PluginRecord, State, Version};
use crate::review::Review;
use crate::sandbox::Loaded;
use crate::status::Swap;
use crate::switch::{Operator, Upload};
use crate::{Failure, Plugins, Result};

#[derive(Clone, Default)]
pub struct InstallOptions {
    pub allow: Vec<Capability>,
    /// None keeps what the running version has.
    pub as_system: Option<bool>,
    /// The operator agrees to what the [`Review`] lists as widened.
    pub confirmed: bool,
}

impl Plugins {
    pub async fn install(&self, file: Bytes, options: InstallOptions, by: Operator) -> Result<Swap> {
        let reserved = self.0.reserved;
        let read = move || {
            Ok::<_, Failure>((
                Package::read(&file, reserved)?,
                weirgate_package::split(&file).map_err(refusal)?.code.into_owned(),
            ))
        };
        let (package, code) = tokio::task::spawn_blocking(read).await??;
        let name = package.manifest.name.clone();

        // Say what is wrong now, and not after the compiler's many seconds.
        let before = self.record_or_new(&name);
        let mut draft = before.clone();
        if !enter_version(&mut draft, &package, &options, &by)? && by == Operator::Folder {
            return Ok(Swap { plugin: self.status(&name)?, review: Review::default() });
        }
        if self.get(&name).is_err() && self.0.table.load().plugins.len() >= INSTALLED {
            return Err(Failure::new(
                "too-many-plugins",
                format!("A gateway has {INSTALLED} plugins at most. Purge one."),
            ));
        }
        let review = self.approve(&before, &draft, &options, &by)?;

        let upload = Upload { loaded: self.compile(&package, &code).await?, code };
        let plugins = self.clone();
        let operator = by.clone();
        let edit = move |record: &mut PluginRecord| {
            // Another change may have come first while this one compiled.
            let before = record.clone();
            let is_new = enter_version(record, &package, &options, &operator)?;
            plugins.approve(&before, record, &options, &operator).map(|_| is_new)
        };
        Ok(Swap { plugin: self.change(name, "install", by, Some(upload), edit).await?, review })
    }

    /// What installing `package` would carry over and widen, if all that it asks for were allowed.
    pub fn preview_install(&self, package: &Package) -> Result<Review> {
        let allow = package.manifest.capabilities.iter().cloned().collect();
        let options = InstallOptions { allow, as_system: Some(false), confirmed: false };
        let before = self.record_or_new(&package.manifest.name);
        let mut draft = before.clone();
        let grant = Grant { capabilities: package.manifest.capabilities.clone(), as_system: false };
        draft.enter(State { version: Some(Version::new(package, grant)?), removed: false });
        self.review(&before, &draft, &options)
    }

    fn record_or_new(&self, name: &PluginName) -> PluginRecord {
        self.get(name).map_or_else(|_| PluginRecord::new(name.clone()), |known| known.record.clone())
    }

    fn approve(
        &self,
        before: &PluginRecord,
        after: &PluginRecord,
        options: &InstallOptions,
        by: &Operator,
    ) -> Result<Review> {
        let review = self.review(before, after, options)?;
        let acts_as_system = after.state().version.is_some_and(|version| version.grant.as_system);
        if acts_as_system && options.as_system.is_none() && !review.widened.is_empty() {
            let message = format!(
                "This version of {} {}. So it does not go on acting as the system unasked: add --as-system or \
                 --as-caller.",
                after.name,
                review.widened.join("; ")
            );
            return Err(Failure::new("invalid-grant", message));
        }
        review.require_consent(after, options.confirmed, by).map(|()| review)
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
        if let Some(idle) =
            options.allow.iter().find(|given| !asked.iter().any(|wanted| given.covers(wanted)))
        {
            let message = format!(
                "{} does not ask for {idle}, so allowing it grants nothing. Leave it out, or add it to the \
                 capabilities in plugin.json.",
                record.name
            );
            return Err(Failure::new("invalid-grant", message));
        }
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
