//! The flags of `weirgate serve` that concern plugins.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result};
use ipnet::IpNet;
use weirgate_engine::{EgressGuard, Engine};
use weirgate_runtime::Plugins;

#[derive(clap::Args)]
pub struct PluginOptions {
    /// Install the components that appear in this folder
    #[arg(long, env = "WEIRGATE_PLUGIN_DIR", value_name = "DIR")]
    plugin_dir: Option<PathBuf>,

    /// Where compiled plugins are kept [default: in the data directory]
    #[arg(long, env = "WEIRGATE_PLUGIN_CACHE", value_name = "DIR")]
    plugin_cache: Option<PathBuf>,

    /// Let outbound connections reach this loopback, link-local or private range; may be repeated
    #[arg(long, env = "WEIRGATE_ALLOW_EGRESS", value_name = "CIDR", value_delimiter = ',', value_parser = crate::serve::options::network)]
    allow_egress: Vec<IpNet>,
}

impl PluginOptions {
    pub fn egress(&self) -> EgressGuard {
        EgressGuard::allowing(&self.allow_egress)
    }

    pub async fn start(self, engine: Arc<Engine>) -> Result<Plugins> {
        let options = weirgate_runtime::Options {
            built_ins: weirgate_builtins::COMPONENTS,
            cache: self.plugin_cache,
            egress: EgressGuard::allowing(&self.allow_egress),
        };
        let plugins = Plugins::open(engine, options).await?;
        if let Some(folder) = self.plugin_dir {
            let watching = plugins.watch(folder.clone());
            tokio::spawn(
                watching.with_context(|| format!("cannot read the plugin folder {}", folder.display()))?,
            );
        }
        Ok(plugins)
    }
}
