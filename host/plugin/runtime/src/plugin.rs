//! One version of a plugin, with everything that a call to it needs.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use tokio::sync::{OnceCell, RwLock};
use weirgate_model::Record;
use weirgate_model::audit::Actor;
use weirgate_model::trigger::Subscription;
use weirgate_net::Origin;

use crate::bounds::{self, Bounds};
use crate::capability::{Capability, Grant};
use crate::concurrency::ConcurrencyLimiter;
use crate::manifest::PluginName;
use crate::package::{Package, refusal, sha256};
use crate::plugin_log::PluginLog;
use crate::records::{self, PluginRecord};
use crate::registry::Shared;
use crate::route::{Place, Reserved, RouteSpec};
use crate::sandbox::Loaded;
use crate::settings::{self, Values};
use crate::status::{PluginStatus, Source};
use crate::{Failure, Result};

pub(crate) struct Plugin {
    pub package: Package,
    pub grant: Grant,
    pub bounds: Bounds,
    /// Its settings as the operator wrote them, and as the plugin gets them.
    pub config: Values,
    pub values: Values,
    /// The triggers that are on.
    pub subscription: Subscription,
    /// Differs after every change to the plugin.
    pub revision: String,
    pub removed: bool,
    /// It counts as removed only because the gateway is in safe mode.
    pub is_held_back: bool,
    /// The component, if it is the one in the binary.
    pub built_in: Option<&'static [u8]>,
    /// The places of the built-in that has its name.
    pub standard_places: BTreeSet<Place>,
    pub concurrency: Arc<ConcurrencyLimiter>,
    /// Guards and policies have slots of their own, since a call of the same plugin may be waiting for them.
    pub judging: Arc<ConcurrencyLimiter>,
    pub spares: Arc<crate::triggers::Spares>,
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

impl Activity {
    pub fn count(&self, calls: u64, have_failed: bool) {
        self.calls.fetch_add(calls, Ordering::Relaxed);
        self.failures.fetch_add(if have_failed { calls } else { 0 }, Ordering::Relaxed);
    }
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
        let limiter = |of: fn(&Self) -> &Arc<ConcurrencyLimiter>| {
            let kept = previous.map(of).filter(|limiter| limiter.width == bounds.concurrency);
            kept.cloned().unwrap_or_else(|| Arc::new(ConcurrencyLimiter::new(bounds.concurrency)))
        };
        let manifest = &package.manifest;
        let values = settings::resolve(&manifest.settings, &config);
        let is_on = !state.removed && settings::why_idle(&manifest.settings, &values).is_none();
        let subscription = is_on.then(|| manifest.triggers.subscription(&values, &record.scope));
        let same_code =
            previous.filter(|previous| !state.removed && previous.package.code_digest == package.code_digest);
        let new_activity = || {
            let plugin_log = Arc::new(PluginLog::new(record.name.clone()));
            Arc::new(Activity { plugin_log, calls: 0.into(), failures: 0.into(), turn: RwLock::new(()) })
        };
        Ok(Self {
            concurrency: limiter(|previous| &previous.concurrency),
            judging: limiter(|previous| &previous.judging),
            subscription: subscription.unwrap_or_default(),
            revision: sha256(&record.encode()),
            values,
            activity: previous.map_or_else(new_activity, |previous| previous.activity.clone()),
            code: same_code.map(|previous| previous.code.clone()).unwrap_or_default(),
            removed: state.removed,
            is_held_back: false,
            spares: Arc::default(),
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

    pub fn config_with_defaults(&self) -> Values {
        let declared = self.package.manifest.settings.iter();
        let defaults = declared.filter_map(|(name, setting)| Some((name.clone(), setting.default.clone()?)));
        defaults.chain(self.config.clone()).collect()
    }

    pub fn is_secret(&self, setting: &str) -> bool {
        self.package.manifest.settings.get(setting).is_none_or(|setting| setting.secret)
    }

    /// The servers that the operator has put in its settings, each with the capability that reaches it.
    pub fn named_origins(&self) -> impl Iterator<Item = (&Capability, Origin)> {
        self.grant.capabilities.iter().filter_map(|capability| {
            let Capability::HttpFromSetting(name) = capability else { return None };
            Some((capability, settings::origin_of(self.values.get(name)?)?))
        })
    }

    pub fn may_send(&self) -> bool {
        self.named_origins().next().is_some()
            || self.grant.capabilities.iter().any(|capability| matches!(capability, Capability::Http { .. }))
    }

    /// Whether whoever was let in to `earlier` would be let in to this version too.
    pub fn can_answer_for(&self, earlier: &Self) -> bool {
        let (new, old) = (&self.package.manifest, &earlier.package.manifest);
        let routes = Vec::from_iter(new.routes.iter().map(ToString::to_string));
        !self.removed
            && new.resellers >= old.resellers
            && old.routes.iter().all(|route| routes.contains(&route.to_string()))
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
        let idle = match settings::why_idle(&manifest.settings, &self.values) {
            _ if self.removed => None,
            _ if shared.disables(self) => Some("It does not run in safe mode.".to_owned()),
            why => why.filter(|_| !manifest.triggers.is_empty()),
        };
        PluginStatus {
            idle,
            triggers: manifest.triggers.describe(),
            settings: manifest.settings,
            scope: self.record.scope.clone(),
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
            running: self.concurrency.running() + self.judging.running(),
            waiting: self.concurrency.waiting() + self.judging.waiting(),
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
