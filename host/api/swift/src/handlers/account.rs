//! An account: its containers, its totals and its metadata.

use http::StatusCode;
use weirgate_api::reply::{ReplyExt, empty};
use weirgate_api::{Reply, Result};
use weirgate_engine::Error::NoSuchUser;
use weirgate_engine::Txn;
use weirgate_model::{BucketAddress, User, UserId, bounds};

use super::listing::{self, Row};
use super::metadata::{self, ACCOUNT};
use crate::Authorized;
use crate::reply::{self, Format};
use crate::request::ACCOUNT_PREFIX;
use crate::window::Window;

pub async fn head(call: &Authorized<'_>) -> Result<Reply> {
    describe(call, empty(StatusCode::NO_CONTENT)).await
}

pub async fn list(call: &Authorized<'_>) -> Result<Reply> {
    let format = Format::wanted(call.request)?;
    let window = Window::of(call.request)?;
    let user = call.user()?;
    let rows = containers(&call.engine.begin(), &user.id, &window).await?;
    let name = format!("{ACCOUNT_PREFIX}{}", user.id);
    describe(call, listing::render(format, ["account", "container"], &name, rows)).await
}

async fn containers(txn: &Txn, owner: &UserId, window: &Window<'_>) -> Result<Vec<Row>> {
    // A marker that no container could be named is passed from the start of the list.
    let mut after = BucketAddress::new(owner.tenant(), window.marker).ok();
    let mut rows = Vec::<Row>::new();
    loop {
        let page = txn.buckets_of(owner, &window.prefix, after.as_ref(), bounds::PAGE).await?;
        for bucket in &page {
            let name = bucket.address.name();
            if rows.len() == window.limit || window.ends_before(name) {
                return Ok(rows);
            }
            let rolled_up = rolled_up(name, window);
            let name = rolled_up.unwrap_or(name);
            if name <= rows.last().map_or(window.marker, |last| &last.name) {
                continue;
            }
            let tally = txn.bucket_tally(bucket.id).await?;
            let fields = rolled_up.is_none().then(|| {
                let created = reply::listed_time(bucket.created).into();
                vec![
                    ("count", tally.objects.into()),
                    ("bytes", tally.bytes.into()),
                    ("last_modified", created),
                ]
            });
            rows.push(Row { name: name.into(), fields });
        }
        let Some(last) = page.last() else { return Ok(rows) };
        after = Some(last.address.clone());
        tokio::task::yield_now().await;
    }
}

fn rolled_up<'n>(name: &'n str, Window { prefix, delimiter, .. }: &Window) -> Option<&'n str> {
    let found = name.strip_prefix(prefix)?.find(delimiter).filter(|_| !delimiter.is_empty())?;
    name.get(..prefix.len() + found + delimiter.len())
}

async fn describe(call: &Authorized<'_>, mut reply: Reply) -> Result<Reply> {
    let user = call.user()?;
    let txn = call.engine.begin();
    let tally = txn.user_tally(&user.id).await?;
    let containers = txn.bucket_count(&user.id).await?;
    reply
        .set("x-account-container-count", containers.to_string())
        .set("x-account-object-count", tally.objects.to_string())
        .set("x-account-bytes-used", tally.bytes.to_string())
        .set("x-account-bytes-used-actual", tally.rounded_bytes.to_string());
    reply::set_timestamp(&mut reply, user.created);
    metadata::describe(call, &mut reply, ACCOUNT, &user.id, &user.swift)?;
    Ok(reply)
}

pub async fn update(call: &Authorized<'_>) -> Result<Reply> {
    let id = &call.user()?.id;
    let txn = call.engine.begin();
    txn.transact(|txn| {
        Box::pin(async move {
            let mut user = User::clone(&*txn.user(id).await?.ok_or(NoSuchUser)?);
            metadata::apply(call, ACCOUNT, id, &mut user.swift)?;
            txn.save_user(user).await?;
            Ok(empty(StatusCode::NO_CONTENT))
        })
    })
    .await
}
