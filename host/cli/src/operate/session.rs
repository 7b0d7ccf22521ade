//! What the operator's commands share: calls to the gateway, paging, and the choice of output.

use anyhow::{Result, anyhow};
use clap::Args;
use http::Method;
use operator_types::Page;
use percent_encoding::utf8_percent_encode;
use serde::Serialize;
use serde::de::DeserializeOwned;
use weirgate_auth::query::COMPONENT;
use weirgate_model::bounds;
use weirgate_runtime::MANAGEMENT_PATH;

use crate::client::{Client, Connection, Refusal};
use crate::{progress, table};

#[derive(Args)]
pub struct SessionOptions {
    /// Print JSON, for scripts
    #[arg(long, global = true)]
    pub json: bool,
    #[command(flatten)]
    pub connection: Connection,
}

impl SessionOptions {
    pub fn open(&self) -> Result<Session> {
        Ok(Session { client: self.connection.client()?, json: self.json })
    }
}

#[derive(Args)]
pub struct Paging {
    /// Show at most this many
    #[arg(long, default_value_t = 100, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    limit: u32,
    /// Show them all
    #[arg(long, conflicts_with = "limit")]
    all: bool,
    /// Start after this one
    #[arg(long, value_name = "NAME")]
    after: Option<String>,
}

impl Paging {
    pub const ALL: Self = Self { limit: 0, all: true, after: None };
}

pub struct Session {
    pub client: Client,
    pub json: bool,
}

impl Session {
    pub async fn get<T: DeserializeOwned>(&self, target: &str) -> Result<T> {
        self.client.json(Method::GET, target, vec![]).await.map_err(advise)
    }

    pub async fn delete<T: DeserializeOwned>(&self, target: &str) -> Result<T> {
        self.client.json(Method::DELETE, target, vec![]).await.map_err(advise)
    }

    pub async fn send<T: DeserializeOwned>(
        &self,
        method: Method,
        target: &str,
        body: &impl Serialize,
    ) -> Result<T> {
        self.client.json(method, target, serde_json::to_vec(body)?).await.map_err(advise)
    }

    /// Joins as many of the gateway's pages as `paging` asks for.
    pub async fn list<T: DeserializeOwned>(
        &self,
        what: &'static str,
        filters: &[(&str, Option<&str>)],
        paging: &Paging,
    ) -> Result<Page<T>> {
        let most = if paging.all { usize::MAX } else { paging.limit as usize };
        let mut list = Page { items: Vec::new(), next: paging.after.clone() };
        let spinner = progress::spinner("read");
        loop {
            let limit = (most - list.items.len()).min(bounds::PAGE).to_string();
            let query = [filters, &[("limit", Some(&limit)), ("after", list.next.as_deref())]].concat();
            let page: Page<T> = self.get(&route(&[what], &query)).await?;
            spinner.inc(page.items.len() as u64);
            list.items.extend(page.items);
            list.next = page.next;
            if list.next.is_none() || list.items.len() >= most {
                return Ok(list);
            }
        }
    }

    pub fn show<T: Serialize>(&self, value: &T, for_people: impl FnOnce(&T)) -> Result<()> {
        if self.json {
            return table::json(value);
        }
        for_people(value);
        Ok(())
    }

    pub fn show_page<T: Serialize>(&self, page: &Page<T>, for_people: impl FnOnce(&[T])) -> Result<()> {
        self.show(page, |page| {
            for_people(&page.items);
            if let Some(next) = &page.next {
                table::remark(format_args!(
                    "More follow. Add --after '{}', or --all.",
                    table::printable(next)
                ));
            }
        })
    }
}

/// A path of the management API, with those parameters that have a value.
pub fn route(segments: &[&str], query: &[(&str, Option<&str>)]) -> String {
    let escape = |text: &str| utf8_percent_encode(text, COMPONENT).to_string();
    let path: Vec<_> = segments.iter().map(|segment| escape(segment)).collect();
    let query: Vec<_> =
        query.iter().filter_map(|(name, value)| Some(format!("{name}={}", escape((*value)?)))).collect();
    format!("{MANAGEMENT_PATH}/{}?{}", path.join("/"), query.join("&"))
}

/// Adds the next step to a refusal that has an obvious one.
fn advise(error: anyhow::Error) -> anyhow::Error {
    let advice = match error.downcast_ref::<Refusal>().map(|refusal| refusal.code.as_str()) {
        Some("NoSuchUser") => "Look for them with: weirgate user list --search TEXT",
        Some("NoSuchBucket") => "See the names with: weirgate bucket list",
        Some("NoSuchAccessKey") => "See a user's keys with: weirgate key list USER",
        Some("EmailExists") => "See who with: weirgate user show ADDRESS",
        Some("BucketNotEmpty") => "Add --purge to erase its objects too.",
        Some("Locked") => "To erase locked data too, after 30 days, see: weirgate user close --help",
        Some("OtherUserExists") => "Add --overwrite if it is the same customer.",
        Some("AccessDenied") if error.to_string().to_lowercase().contains("the operator") => return error,
        Some("AccessDenied") if error.to_string().contains("refuses this") => return error,
        Some("AccessDenied" | "InvalidAccessKeyId" | "SignatureDoesNotMatch" | "UserSuspended") => {
            "This takes a system user's keys, or a reseller's for their customers. Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY to them, or unset \
             both to use the data directory's. If they are lost, see: weirgate key reset-root --help"
        }

        Some("NoSuchRoute") => "A name may be empty, or the gateway older than this command.",
        _ => return error,
    };
    anyhow!("{error}\n{advice}")
}
