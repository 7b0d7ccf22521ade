//! Asking before something is destroyed.

use std::io::{self, IsTerminal};

use anyhow::{Result, bail};
use clap::Args;

use super::table::printable;

#[derive(Args)]
pub struct Consent {
    /// Go ahead without asking
    #[arg(long, short)]
    yes: bool,
}

impl Consent {
    /// `deed` says what is about to happen. A script is never taken to have agreed.
    pub fn ask(&self, deed: &str) -> Result<()> {
        if self.yes {
            return Ok(());
        }
        let deed = printable(deed);
        if !io::stdin().is_terminal() {
            bail!("{deed} Add --yes to go ahead.");
        }
        eprint!("{deed} Go ahead? [y/N] ");
        let mut answer = String::new();
        io::stdin().read_line(&mut answer)?;
        match answer.trim().to_lowercase().as_str() {
            "y" | "yes" => Ok(()),
            _ => bail!("Nothing was changed."),
        }
    }
}
