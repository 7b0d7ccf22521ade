//! Serves a page of a static website.

use http::header::LOCATION;
use weirgate_api::reply::{self, ReplyExt};
use weirgate_api::transfer::ATTEMPTS;
use weirgate_api::{Reply, Result};
use weirgate_engine::Error::DataGone;

use super::get;
use crate::Authorized;
use crate::website::{Page, resolve};

pub async fn serve(call: &Authorized<'_>) -> Result<Reply> {
    for _ in 0..ATTEMPTS {
        let reply = match resolve(call).await? {
            Page::Object(target, object) => get::serve(call, &target, &object).await?,
            Page::Error(status, object) => {
                get::serve_whole(call, &object).await?.map(|reply| reply.with_status(status))
            }
            Page::Redirect(status, location) => {
                let mut reply = reply::empty(status);
                reply.set(LOCATION, location);
                Some(reply)
            }
        };
        if let Some(reply) = reply {
            return Ok(reply);
        }
    }
    Err(DataGone.into())
}
