//! Does the steps in `do=first,second`, and answers with a line for each. Other parameters are the
//! steps' arguments.

mod triggers;

use std::hint::black_box;
use std::io::Write;

use weirgate_sdk::limits::{self, LimitScope, Rate};
use weirgate_sdk::quotas::{self, QuotaScope};
use weirgate_sdk::usage::{self, Report};
use weirgate_sdk::users::{self, Cap, KeyHolder};
use weirgate_sdk::{
    Reply, Request, Result, Route, Router, Subject, buckets, clock, config, gateway, kv, log, outbound,
};

/// A test changes these bytes in the component, to get a second version without a second build.
static EDITION: &str = "probe-edition-A";

weirgate_sdk::plugin!(routes);

fn routes() -> Router {
    Router::new().on(Route::get().with("fill"), fill).on(Route::get(), run).on(Route::post(), run)
}

fn run(request: Request) -> Result<Reply> {
    let steps = request.query().text("do").unwrap_or("edition").split(',');
    let lines = steps.map(|name| step(name, &request)).collect::<Result<Vec<_>>>()?;
    let reply = Reply::text(lines.join("\n")).status(request.query().get("status")?.unwrap_or(200));
    Ok(match request.query().text("header") {
        Some(name) => reply.header(name, request.query().text("value").unwrap_or_default()),
        None => reply,
    })
}

/// A body of `fill` bytes that count up to 250, over and over.
fn fill(request: Request) -> Result<Reply> {
    let length: usize = request.query().require("fill")?;
    Ok(Reply::stream("application/octet-stream", move |body| {
        let round: Vec<u8> = (0..=250).collect();
        (0..length)
            .step_by(round.len())
            .try_for_each(|done| body.write_all(&round[..round.len().min(length - done)]))?;
        Ok(())
    }))
}

fn step(name: &str, request: &Request) -> Result<String> {
    let text = |name: &str| request.query().require::<String>(name);
    let number = |name: &str| request.query().require::<usize>(name);
    let user = || users::find_by_id(&text("user")?);
    let done = |()| "done".to_owned();
    let report = Report { start: 0, seconds: 1, gateway: 0 };
    Ok(match name {
        "edition" => black_box(EDITION).to_owned(),
        "echo" => {
            let headers =
                request.headers().into_iter().map(|header| format!("{}: {}", header.name, header.value));
            let method = request.method();
            let path = request.path();
            let query = request.raw_query();
            let start = format!("{method} {path}?{query} bucket={:?} id={}", request.bucket(), request.id());
            [start]
                .into_iter()
                .chain(headers)
                .chain([String::from_utf8(request.body())?])
                .collect::<Vec<_>>()
                .join("\n")
        }
        "caller" => format!("{:?}", request.caller()),
        "now" => clock::now().to_string(),
        "config" => config::get(&text("key")?).unwrap_or_default(),

        "spin-in-host" => loop {
            count(users::all())?;
        },
        "recurse" => recurse(0).to_string(),
        "hog" => black_box(vec![1_u8; number("mib")? << 20]).len().to_string(),
        "hoard-handles" => loop {
            std::mem::forget(user()?);
        },
        "log" => {
            let message = text("message")?;
            (0..number("times")?).for_each(|_| log::info(&message));
            done(())
        }
        "log-secret" => {
            log::info(format!("the secret is {}", step("secret", request)?));
            done(())
        }
        "fetch" => {
            let response = outbound::send("POST", &text("url")?, &[], &request.body())?;
            format!("{} {}", response.status, String::from_utf8(response.body)?)
        }

        "get" => kv::get(&text("key")?)?.map_or(Ok("nothing".to_owned()), String::from_utf8)?,
        "set-many" => done((0..number("times")?).try_for_each(|index| kv::set(&index.to_string(), b""))?),
        "remove" => done(kv::remove(&text("key")?)?),
        "keys" => kv::keys(request.query().text("prefix").unwrap_or_default())
            .collect::<Result<Vec<_>>>()?
            .join(" "),
        "count" => {
            let count = kv::get_json::<u64>("count")?.unwrap_or(0) + 1;
            kv::set_json("count", &count)?;
            count.to_string()
        }

        "find" => user()?.email().unwrap_or_default(),
        "find-by-email" => users::find_by_email(&text("email")?)?.id(),
        "find-by-key" => users::find_by_key(&text("key")?)?.id(),
        "list-users" => count(users::all())?,
        "create" => users::create_user(request.query().text("id"), Some(&text("email")?))?.id(),
        "create-many" => {
            done((0..number("times")?).try_for_each(|_| users::create_user(None, None).map(drop))?)
        }
        "delete" => done(users::delete_user(&text("user")?)?),
        "rename" => done(user()?.set_display_name("Renamed")?),
        "suspend" => done(user()?.set_suspended(true)?),
        "demote" => done(user()?.set_system(false)?),
        "revoke-key" => done(user()?.revoke_key(&user()?.keys()[0].access_key)?),
        "label" => user()?.label(&text("name")?).unwrap_or_else(|| "nothing".to_owned()),
        "set-label" => done(user()?.set_label(&text("name")?, request.query().text("value"))?),
        "set-email" => done(user()?.set_email(Some(&text("email")?))?),
        "add-account" => done(user()?.add_account(&text("name")?)?),
        "remove-account" => done(user()?.remove_account(&text("name")?)?),
        "make-system" => done(user()?.set_system(true)?),
        "give-cap" => done(user()?.set_cap(&Cap {
            name: text("name")?,
            read: true,
            write: request.query().has("write"),
        })?),
        "generate-key" => user()?.generate_key(&KeyHolder::User)?,
        "secret" => user()?.secret_key(&user()?.keys()[0].access_key)?,

        "find-bucket" => buckets::find_bucket(&text("bucket")?)?.owner,
        "list-buckets" => count(buckets::all(request.query().text("user")))?,
        "link-bucket" => done(buckets::link_bucket(&text("bucket")?, &text("user")?, None)?),
        "get-setting" => gateway::get_setting("default-cors")?.to_string(),
        "set-setting" => done(gateway::set_setting("default-cors", 0)?),
        "trim-ledger" => done(usage::trim_ledger("ceph", request.query().text("user"), 0, 1)?),
        "get-limits" => format!("{:?}", limits::get_limits(&LimitScope::User(text("user")?))?),
        "set-limits" => done(limits::set_rates(&LimitScope::User(text("user")?), &[Rate::new("get", 60)])?),
        "get-quota" => format!("{:?}", quotas::get_quota(&QuotaScope::User(text("user")?))?),
        "set-quota" => done(quotas::set_max_objects(&QuotaScope::User(text("user")?), Some(1))?),
        "stored" => usage::get_stored(&Subject::User(text("user")?))?.bytes.to_string(),
        "ledger" => count(usage::ledger("ceph", request.query().text("user"), 0..u64::MAX))?,
        "hours" => {
            let payer = text("user")?;
            format!(
                "{:?}",
                weirgate_sdk::ledger::hours(Some(&payer), 0..u64::MAX).collect::<Result<Vec<_>>>()?
            )
        }
        "object-key" => request.key().unwrap_or_default(),
        "list-reports" => count(usage::reports(None))?,
        "delete-report" => done(usage::delete_report(report)?),
        _ => return triggers::step(name, request.query(), &request.body()),
    })
}

fn count<T>(mut rows: impl Iterator<Item = Result<T>>) -> Result<String> {
    Ok(rows.try_fold(0, |count, row| row.map(|_| count + 1))?.to_string())
}

fn recurse(depth: u64) -> u64 {
    if black_box(true) { black_box(recurse(depth + 1)) + 1 } else { depth }
}
