//! The flag that puts the metadata in PostgreSQL.

use anyhow::Context;
use weirgate_engine::{Authorities, PostgresUrl};
use weirgate_model::text::variable;
use weirgate_net::Trust;

#[derive(clap::Args)]
#[command(next_help_heading = "Metadata in PostgreSQL")]
pub struct MetadataOptions {
    /// The PostgreSQL database for the metadata: postgres://USER@HOST/DATABASE; the password may be in PGPASSWORD
    // Plain text here, since clap would quote a value that it refuses, password and all.
    #[arg(long, env = "WEIRGATE_METADATA", value_name = "URL", hide_env_values = true)]
    metadata: Option<String>,
}

impl MetadataOptions {
    pub fn url(&self) -> anyhow::Result<Option<PostgresUrl>> {
        let text = self.metadata.as_deref().filter(|text| !text.trim().is_empty());
        text.map(postgres_url).transpose().context("--metadata")
    }
}

fn postgres_url(text: &str) -> anyhow::Result<PostgresUrl> {
    let trust = |authorities| match authorities {
        Authorities::Anyone => Ok(Trust::anyone().0),
        Authorities::System => Ok(Trust::system().0),
        Authorities::File { path, checks_name } => Ok(Trust::as_libpq(&std::fs::read(path)?, checks_name)?.0),
    };
    Ok(PostgresUrl::parse(text, variable("PGPASSWORD").as_deref(), trust)?)
}
