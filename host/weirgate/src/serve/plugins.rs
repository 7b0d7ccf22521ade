//! The flags of `weirgate serve` that concern plugins.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result};
use weirgate_engine::Engine;
use weirgate_net::EgressPolicy;
use weirgate_runtime::Plugins;

#[derive(clap::Args)]
pub struct PluginOptions {
    /// Install the components that appear in this folder
    #[arg(long, env = "WEIRGATE_PLUGIN_DIR", value_name = "DIR")]
    plugin_dir: Option<PathBuf>,

    /// Where compiled plugins are kept [default: in the data directory]
    #[arg(long, env = "WEIRGATE_PLUGIN_CACHE", value_name = "DIR")]
    plugin_cache: Option<PathBuf>,

    /// Run only the built-in plugins. Uploads that another plugin guards are refused
    #[arg(long, env = "WEIRGATE_SAFE_MODE", value_parser = clap::builder::BoolishValueParser::new())]
    safe_mode: bool,
}

impl PluginOptions {
    pub async fn start(
        self,
        engine: Arc<Engine>,
        egress_policy: EgressPolicy,
        region: String,
    ) -> Result<Plugins> {
        let options = weirgate_runtime::Options {
            reserved: weirgate_gateway::RESERVED,
            built_ins: weirgate_builtins::COMPONENTS,
            cache: self.plugin_cache,
            egress_policy,
            region,
            safe_mode: self.safe_mode,
        };
        let plugins = Plugins::open(engine, options).await?;
        if self.safe_mode {
            tracing::warn!("safe mode: only the built-in plugins run");
        } else if let Some(folder) = self.plugin_dir {
            let watching = plugins.watch(folder.clone());
            tokio::spawn(
                watching.with_context(|| format!("cannot read the plugin folder {}", folder.display()))?,
            );
        }
        Ok(plugins)
    }
}
