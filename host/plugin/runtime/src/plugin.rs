//! One version of a plugin, with everything that a call to it needs.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use tokio::sync::{OnceCell, RwLock};
use weirgate_model::audit::Actor;

use crate::bounds::{self, Bounds};
use crate::capability::Grant;
use crate::concurrency::ConcurrencyLimiter;
use crate::manifest::PluginName;
use crate::package::{Package, refusal};
use crate::plugin_log::PluginLog;
use crate::records::{self, PluginRecord};
use crate::registry::Shared;
use crate::route::{Place, Reserved, RouteSpec};
use crate::sandbox::Loaded;
use crate::status::{PluginStatus, Source};
use crate::{Failure, Result};

pub(crate) struct Plugin {
    pub package: Package,
    pub grant: Grant,
    pub bounds: Bounds,
    pub config: BTreeMap<String, String>,
    pub removed: bool,
    /// The component, if it is the one in the binary.
    pub built_in: Option<&'static [u8]>,
    /// The places of the built-in that has its name.
    pub standard_places: BTreeSet<Place>,
    pub concurrency: Arc<ConcurrencyLimiter>,
    pub activity: Arc<Activity>,
    /// Loaded on first use.
    pub code: Arc<OnceCell<Loaded>>,
    pub record: PluginRecord,
    reserved: Reserved,
}

/// What a plugin keeps from one version to the next.
pub(crate) struct Activity {
    pub plugin_log: Arc<PluginLog>,
    pub calls: AtomicU64,
    pub failures: AtomicU64,
    /// Calls share it. One that keeps losing races takes it alone.
    pub turn: RwLock<()>,
}

impl Plugin {
    /// The plugin that `record` describes, as the successor of `previous`.
    pub fn from_record(shared: &Shared, record: PluginRecord, previous: Option<&Self>) -> Result<Self> {
        let state = record.state();
        let (package, grant, built_in) = match (state.version, shared.built_ins.get(&record.name)) {
            (Some(version), _) => (version.package()?, version.grant, None),
            (None, Some((package, file))) => {
                let grant = Grant { capabilities: package.manifest.capabilities.clone(), as_system: false };
                (package.clone(), grant, Some(*file))
            }
            (None, None) => return Err(no_such_plugin(&record.name)),
        };
        let config = match &record.config {
            Some(sealed) => serde_json::from_str(shared.engine.secrets().reveal(sealed)?.expose())?,
            None => BTreeMap::new(),
        };
        let namesake = shared.built_ins.get(&record.name).map(|(package, _)| &package.manifest.routes);
        let bounds = Bounds::with(&record.limits);
        let concurrency = previous
            .map(|previous| previous.concurrency.clone())
            .filter(|concurrency| concurrency.width == bounds.concurrency);
        let same_code =
            previous.filter(|previous| !state.removed && previous.package.code_digest == package.code_digest);
        let new_activity = || {
            let plugin_log = Arc::new(PluginLog::new(record.name.clone()));
            Arc::new(Activity { plugin_log, calls: 0.into(), failures: 0.into(), turn: RwLock::new(()) })
        };
        Ok(Self {
            concurrency: concurrency.unwrap_or_else(|| Arc::new(ConcurrencyLimiter::new(bounds.concurrency))),
            activity: previous.map_or_else(new_activity, |previous| previous.activity.clone()),
            code: same_code.map(|previous| previous.code.clone()).unwrap_or_default(),
            removed: state.removed,
            reserved: shared.reserved,
            standard_places: namesake.into_iter().flatten().map(RouteSpec::place).collect(),
            package,
            grant,
            bounds,
            config,
            built_in,
            record,
        })
    }

    pub fn name(&self) -> &PluginName {
        &self.record.name
    }

    /// This version, as the audit log names it.
    pub fn as_actor(&self) -> Actor {
        let version = self.package.manifest.version.clone();
        let digest = self.package.digest.clone();
        Actor { plugin: self.name().to_string(), version, digest, ..Actor::default() }
    }

    /// A later release may serve natively what an installed plugin once could claim.
    pub fn places(&self) -> impl Iterator<Item = Place> {
        self.package
            .manifest
            .routes
            .iter()
            .map(RouteSpec::place)
            .filter(|place| !place.is_native(self.reserved))
    }

    pub async fn load(&self, shared: &Shared) -> Result<&Loaded> {
        let sandbox = &shared.sandbox;
        let digest = &self.package.code_digest;
        let load = || async {
            if let Ok(component) = sandbox.compiler.cached(digest).await {
                return sandbox.link(&component);
            }
            let code = match self.built_in {
                Some(file) => weirgate_package::split(file).map_err(refusal)?.code,
                None => records::read_code(&shared.engine.begin(), self.name(), digest).await?.into(),
            };
            sandbox.link(&sandbox.compiler.compile(self.name(), digest, &code).await?)
        };
        self.code.get_or_try_init(|| Box::pin(load())).await
    }

    pub fn status(&self, shared: &Shared) -> PluginStatus {
        let Package { manifest, interface, digest, .. } = self.package.clone();
        let source = match self.built_in {
            _ if self.removed => Source::Removed,
            Some(_) => Source::BuiltIn,
            None if shared.built_ins.contains_key(self.name()) => Source::Override,
            None => Source::Installed,
        };
        PluginStatus {
            name: manifest.name,
            version: manifest.version,
            description: manifest.description,
            source,
            digest,
            interface,
            routes: manifest.routes,
            capabilities: self.grant.capabilities.clone(),
            as_system: self.grant.as_system,
            limits: bounds::describe(&self.record.limits),
            history: self.record.history.clone(),
            calls: self.activity.calls.load(Ordering::Relaxed),
            failures: self.activity.failures.load(Ordering::Relaxed),
            running: self.concurrency.running(),
            waiting: self.concurrency.waiting(),
            log_lines_dropped: self.activity.plugin_log.dropped(),
        }
    }
}

pub(crate) fn no_such_plugin(name: &PluginName) -> Failure {
    Failure::new(
        "no-such-plugin",
        format!("There is no plugin called {name}. `weirgate plugin list` shows them."),
    )
}
