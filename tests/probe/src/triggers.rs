//! The probe's triggers. Each does the steps in the setting of its name, which is written as a query:
//! `event` = `do=record,copy&bucket=other`.

use std::hint::black_box;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};

use weirgate_sdk::{
    Error, Event, Field, Proposal, Query, Result, Upload, config, json, kv, log, objects, outbound, quotas,
    users,
};

weirgate_sdk::event!(event);
weirgate_sdk::guard!(guard);
weirgate_sdk::migrate!(migrate);
weirgate_sdk::policy!(policy);
weirgate_sdk::schedule!(schedule);

fn each_step(trigger: &str, mut work: impl FnMut(&str, &Query) -> Result<()>) -> Result<()> {
    let query = Query::decode(&config::get(trigger).unwrap_or_default())?;
    query.text("do").into_iter().flat_map(|steps| steps.split(',')).try_for_each(|name| work(name, &query))
}

fn shown(fields: &[Field]) -> String {
    Vec::from_iter(fields.iter().map(|field| format!("{}={}", field.name, field.value))).join(" ")
}

fn add_one(key: &str) -> Result<()> {
    kv::set_json(key, &(kv::get_json::<u64>(key)?.unwrap_or(0) + 1))
}

fn event(event: &Event) -> Result<()> {
    let [customer, bucket, key] =
        [&event.customer, &event.bucket, &event.key].map(|text| text.as_deref().unwrap_or("-"));
    each_step("event", |name, query| match name {
        "count" => add_one("count"),
        "sum" => kv::set_json("sum", &(kv::get_json::<u64>("sum")?.unwrap_or(0) + key.parse::<u64>()?)),
        "count-by-key" => add_one(&format!("{} {key}", event.kind)),
        "record" => {
            let line = format!("{} {customer} {bucket} {key} {}\n", event.kind, shown(&event.details));
            kv::set("events", &[kv::get("events")?.unwrap_or_default(), line.into()].concat())
        }
        "choke" if key.starts_with("bad") => Err(Error::new(&query.require::<String>("name")?, "it chokes")),
        "choke" => Ok(()),
        "copy" => {
            let source = objects::open(bucket, key, event.detail("version"), 0)?;
            let target = objects::create(bucket, &format!("{key}+"), &source.info().headers, &[])?;
            source.pieces().try_for_each(|piece| target.write(&piece?))?;
            target.finish().map(drop)
        }
        _ => step(name, query, key.as_bytes()).map(drop),
    })
}

fn schedule(schedule: &str, time: u64) -> Result<()> {
    each_step("schedule", |name, query| match name {
        "count" => add_one(&format!("{schedule} {time}")),
        _ => step(name, query, b"").map(drop),
    })
}

fn guard(upload: &Upload) -> Result<Vec<Field>> {
    let mut tags = Vec::new();
    each_step("guard", |name, query| match name {
        "tell" => {
            let Upload { bucket, key, customer, caller, principal, address, means, headers, size, head } =
                upload;
            let start = String::from_utf8_lossy(&head[..head.len().min(8)]);
            let seen = json!([
                bucket,
                key,
                customer,
                caller,
                principal,
                address,
                means,
                size,
                head.len(),
                start,
                shown(headers)
            ]);
            log::info(seen.to_string());
            Ok(())
        }
        "remember" => {
            static RUNS: AtomicU64 = AtomicU64::new(0);
            static BUCKET: OnceLock<String> = OnceLock::new();
            assert!(RUNS.fetch_add(1, Ordering::Relaxed) < 2, "the probe is worn out");
            let is_same = *BUCKET.get_or_init(|| upload.bucket.clone()) == upload.bucket;
            is_same.then_some(()).ok_or_else(|| Error::denied("it has seen another bucket"))
        }
        "tag" => {
            tags.push(Field::new("checked", &upload.means));
            Ok(())
        }
        _ => step(name, query, b"").map(drop),
    })?;
    Ok(tags)
}

fn policy(proposal: &Proposal) -> Result<()> {
    each_step("policy", |name, query| match name {
        "cap" => {
            let most: u64 = query.require("bytes")?;
            let fields = |change: &weirgate_sdk::Change| match change.before {
                Some(_) => ["in-force.max-bytes", "in-force.bucket-max-bytes"],
                None => ["quota.max-bytes", "bucket-quota.max-bytes"],
            };
            let all = proposal.changes.iter();
            let mut granted = all.flat_map(|change| fields(change).map(|field| change.sets(field))).flatten();
            if granted.any(|bytes| !bytes.parse().is_ok_and(|bytes: u64| bytes <= most)) {
                return Err(Error::denied("That quota is too large."));
            }
            Ok(())
        }
        "keep-customers"
            if proposal.changes.iter().any(|change| change.kind == "customer" && change.after.is_none()) =>
        {
            Err(Error::denied("Customers stay."))
        }
        "keep-customers" => Ok(()),
        "tell" => proposal.changes.iter().filter(|change| change.kind == "customer").try_for_each(|change| {
            let afterwards = quotas::get_quota(&quotas::QuotaScope::User(change.name.clone()))?.max_bytes;
            log::info(json!([proposal.role, proposal.plugin, change.name, afterwards]).to_string());
            Ok(())
        }),
        _ => step(name, query, b"").map(drop),
    })
}

fn migrate(stored: u64, wanted: u64) -> Result<()> {
    kv::set("migrated", format!("{stored} to {wanted}").as_bytes())?;
    each_step("migrate", |name, query| step(name, query, b"").map(drop))
}

/// The steps that need no request.
pub fn step(name: &str, query: &Query, body: &[u8]) -> Result<String> {
    let text = |name: &str| query.require::<String>(name);
    let place = || Ok::<_, Error>((text("bucket")?, text("key")?, query.text("version")));
    let done = |()| "done".to_owned();
    Ok(match name {
        "fail" => return Err(Error::new(&text("name")?, text("message")?)),
        "trap" => panic!("the probe was told to trap"),
        "roll-back" => {
            weirgate_sdk::transaction::roll_back();
            done(())
        }
        "spin" => loop {
            black_box(());
        },
        "set" => done(kv::set(&text("key")?, body)?),
        "dump" => {
            let line = |key: String| {
                Ok(format!("{key}={}\n", String::from_utf8(kv::get(&key)?.unwrap_or_default())?))
            };
            kv::keys("").map(|key| line(key?)).collect::<Result<_>>()?
        }
        "create" => users::create_user(None, None)?.id(),
        "log-config" => {
            log::info(config::get(&text("key")?).unwrap_or_default());
            done(())
        }
        "enqueue" => done(outbound::enqueue("POST", &text("url")?, &[], body)?),
        "fetch-within" => {
            outbound::send_within("POST", &text("url")?, &[], body, query.require("ms")?)?.status.to_string()
        }

        "head-object" => {
            let (bucket, key, version) = place()?;
            let info = objects::head(&bucket, &key, version)?;
            format!("{} [{}] [{}]", info.size, shown(&info.headers), shown(&info.tags))
        }
        "read-object" => {
            let (bucket, key, version) = place()?;
            String::from_utf8(
                objects::open(&bucket, &key, version, query.get("start")?.unwrap_or(0))?.read_all()?,
            )?
        }
        "list-objects" => {
            let (bucket, prefix) = (text("bucket")?, query.text("prefix").unwrap_or_default());
            objects::all(&bucket, prefix).map(|entry| Ok(entry?.key)).collect::<Result<Vec<_>>>()?.join(" ")
        }
        "write-object" => {
            let (bucket, key, _) = place()?;
            let headers = [Field::new("Content-Type", "text/plain"), Field::new("x-amz-meta-by", "probe")];
            let writer = objects::create(&bucket, &key, &headers, &[])?;
            (0..query.get("times")?.unwrap_or(1)).try_for_each(|_| writer.write(body))?;
            writer.finish()?.etag
        }
        "tag-object" => {
            let (bucket, key, version) = place()?;
            done(objects::set_tags(&bucket, &key, version, &[Field::new("seen", "yes")])?)
        }
        "delete-object" => {
            let (bucket, key, version) = place()?;
            done(objects::delete(&bucket, &key, version)?)
        }
        _ => return Err(Error::invalid(format!("The probe has no step {name}."))),
    })
}
