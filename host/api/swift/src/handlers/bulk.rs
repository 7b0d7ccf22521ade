//! Deleting many things in one request: a list of names, or a static large object with its segments.

use std::collections::{BTreeMap, BTreeSet};

use http::StatusCode;
use percent_encoding::{percent_decode, percent_encode};
use serde_json::json;
use weirgate_api::reply::ReplyExt;
use weirgate_api::xml::Xml;
use weirgate_api::{Code, Error, ObjectRef, Payload, Reply, Result};
use weirgate_auth::query::PATH;
use weirgate_engine::Deletion;
use weirgate_engine::Error::NoSuchObject;
use weirgate_model::Operation::DeleteBucket;
use weirgate_model::{Bucket, Invalid, LimitClass, ObjectKey, bounds, swift};

use super::heartbeat;
use super::write::deleter;
use crate::Authorized;
use crate::reply::{self, Format};
use crate::request::Named;

/// What is to go of one container.
#[derive(Default)]
struct Batch {
    keys: BTreeSet<ObjectKey>,
    itself: bool,
}

/// Each name passes or fails alone. Containers go after their objects, in whichever order they are named.
pub async fn delete_listed(call: &Authorized<'_>, payload: &mut Payload) -> Result<Reply> {
    let format = Format::wanted(call.request)?;
    let target = &call.request.target;
    Invalid::unless(target.container.is_none(), || "a bulk delete is sent to the account".into())?;
    let body = payload.collect(bounds::SWIFT_BODY_BYTES).await?;
    let lines = || body.split(|byte| *byte == b'\n').map(<[u8]>::trim_ascii).filter(|line| !line.is_empty());
    Invalid::unless(lines().next().is_some(), || "a bulk delete needs one name on each line".into())?;
    if lines().count() > bounds::SWIFT_PAGE {
        let most = bounds::SWIFT_PAGE;
        return Err(Code::EntityTooLarge.because(format!("a bulk delete takes at most {most} names")));
    }
    let mut report = Report::default();
    let mut containers = BTreeMap::<_, Batch>::new();
    for path in lines().map(|line| Vec::from_iter(percent_decode(line))) {
        match str::from_utf8(&path).ok().and_then(|path| Named::new(None, path).ok()) {
            Some(Named { container: Some(container), key, .. }) => {
                let batch = containers.entry(container).or_default();
                batch.itself |= key.is_none();
                batch.keys.extend(key);
            }
            _ => report.failures.push((percent_encode(&path, PATH).to_string(), StatusCode::BAD_REQUEST)),
        }
    }
    let work = async {
        for (name, batch) in containers {
            let named = Named { container: Some(name.clone()), ..Named::default() };
            let bucket = call.container(&named).await;
            report.delete_from(call, &name, bucket.as_deref(), batch).await?;
        }
        Ok(report.render(format))
    };
    reporting(call, format, work).await
}

/// As in Swift, a long deletion is answered with 200 early, and only its report can then tell of a failure.
async fn reporting(
    call: &Authorized<'_>,
    format: Format,
    work: impl Future<Output = Result<Reply>>,
) -> Result<Reply> {
    match Box::pin(heartbeat::keeping_alive(call, StatusCode::OK, format, work)).await {
        (Err(error), true) => {
            let status = reply::status_of(&error, call.caller);
            let report =
                Report { failures: vec![(call.request.uri.path().into(), status)], ..Report::default() };
            Ok(report.render(format).with_status(status))
        }
        (outcome, _) => outcome,
    }
}

/// The manifest goes last, and only if all its segments have gone, so that the request can be repeated.
pub async fn delete_with_segments(call: &Authorized<'_>) -> Result<Reply> {
    let format = Format::wanted(call.request)?;
    reporting(call, format, delete_levels(call, format)).await
}

async fn delete_levels(call: &Authorized<'_>, format: Format) -> Result<Reply> {
    let home = call.bucket()?;
    let key = call.key()?;
    let manifest = call.look_up(home, key).await?.ok_or(NoSuchObject)?;
    let own_name = call.request.target.container.clone().unwrap_or_default();
    // Each level holds the segments of the manifests in the one before it.
    let mut levels = vec![BTreeMap::from([(own_name, Batch { keys: [key.clone()].into(), itself: false })])];
    let mut manifests = vec![manifest];
    let mut budget = bounds::LARGE_OBJECT_SEGMENTS;
    while !manifests.is_empty() {
        let mut level = BTreeMap::<_, Batch>::new();
        for manifest in std::mem::take(&mut manifests) {
            for segment in call.engine.objects().segments_of(&manifest).await? {
                budget =
                    budget.checked_sub(1).ok_or(Invalid("the manifest nests too many segments".into()))?;
                let (container, key) = swift::split_path(&segment.name);
                let is_new = level.entry(container.to_owned()).or_default().keys.insert(ObjectKey::new(key)?);
                if segment.sub_slo
                    && is_new
                    && let Some(bucket) = call.engine.buckets().segment_bucket(home, container).await?
                {
                    // One that has been replaced since names segments that were never this object's.
                    let nested = call.look_up(&bucket, key).await?;
                    manifests.extend(nested.filter(|nested| nested.as_segment().1 == segment.hash));
                }
            }
        }
        levels.push(level);
    }
    let mut report = Report::default();
    while let Some(level) = levels.pop().filter(|_| report.failures.is_empty()) {
        for (name, batch) in level {
            let bucket = if levels.is_empty() {
                Some(home.clone())
            } else {
                call.engine.buckets().segment_bucket(home, &name).await?
            };
            let missing = Error::from(NoSuchObject);
            report.delete_from(call, &name, bucket.as_deref().ok_or(&missing), batch).await?;
        }
    }
    // Clients do not read this report, so a failure must show in the status.
    let status = report.failures.first().map_or(StatusCode::OK, |(_, status)| *status);
    Ok(report.render(format).with_status(status))
}

#[derive(Default)]
struct Report {
    deleted: u64,
    not_found: u64,
    /// Paths in percent-encoding.
    failures: Vec<(String, StatusCode)>,
}

impl Report {
    async fn delete_from(
        &mut self,
        call: &Authorized<'_>,
        name: &str,
        bucket: Result<&Bucket, &Error>,
        Batch { keys, itself }: Batch,
    ) -> Result<()> {
        let mut deletions = Vec::new();
        let mut deletes_itself = false;
        for key in keys.into_iter().map(Some).chain(itself.then_some(None)) {
            let decision = match bucket {
                Ok(bucket) => may_delete(call, bucket, key.as_deref()).await,
                Err(error) => Err(error.code.because("")),
            };
            match (decision, key) {
                (Ok(()), Some(key)) => deletions.push(Deletion::of(key, None)),
                (Ok(()), None) => deletes_itself = true,
                (Err(error), key) => self.note(call, name, key.as_deref(), Err(error)),
            }
            tokio::task::consume_budget().await;
        }
        let Some(bucket) = bucket.ok().filter(|_| deletes_itself || !deletions.is_empty()) else {
            return Ok(());
        };
        let admitted = admit(call, bucket).await;
        let outcomes = match admitted.clone() {
            Ok(()) => {
                call.engine
                    .objects()
                    .delete_objects(bucket, &deleter(call, bucket), &deletions, call.change_context())
                    .await
            }
            Err(error) => Err(error),
        };
        let outcomes = outcomes.unwrap_or_else(|error| vec![Err(error); deletions.len()]);
        for (deletion, outcome) in deletions.iter().zip(outcomes) {
            self.note(call, name, Some(&deletion.key), outcome.map(drop).map_err(Into::into));
        }
        if deletes_itself {
            let outcome =
                if admitted.is_ok() { call.engine.buckets().delete_bucket(bucket).await } else { admitted };
            self.note(call, name, None, outcome.map_err(Into::into));
        }
        Ok(())
    }

    fn note(&mut self, call: &Authorized, container: &str, key: Option<&str>, outcome: Result<()>) {
        match outcome.map_err(|error| reply::status_of(&error, call.caller)) {
            Ok(()) => self.deleted += 1,
            Err(StatusCode::NOT_FOUND) => self.not_found += 1,
            Err(status) => {
                let path = key.map_or_else(|| format!("/{container}"), |key| format!("/{container}/{key}"));
                self.failures.push((percent_encode(path.as_bytes(), PATH).to_string(), status));
            }
        }
    }

    fn render(&self, format: Format) -> Reply {
        let status = match self.failures.iter().map(|(_, status)| *status).max() {
            None => StatusCode::OK,
            Some(worst) if worst.is_server_error() => StatusCode::BAD_GATEWAY,
            Some(_) => StatusCode::BAD_REQUEST,
        };
        let deleted = self.deleted;
        let not_found = self.not_found;
        let failures = self.failures.iter();
        match format {
            Format::Plain => reply::text(format!(
                "Number Deleted: {deleted}\nNumber Not Found: {not_found}\n\
                 Response Body: \nResponse Status: {status}\nErrors:\n{}",
                failures.map(|(path, status)| format!("{path}, {status}\n")).collect::<Vec<_>>().concat(),
            )),
            Format::Json => reply::json(&json!({
                "Number Deleted": deleted,
                "Number Not Found": not_found,
                "Response Body": "",
                "Response Status": status.to_string(),
                "Errors": Vec::from_iter(failures.map(|(path, status)| json!([path, status.to_string()]))),
            })),
            Format::Xml => {
                let mut xml = Xml::without_namespace("delete");
                xml.number("number_deleted", deleted).number("number_not_found", not_found);
                xml.text("response_body", "").value("response_status", status).group("errors", |xml| {
                    for (path, status) in failures {
                        xml.group("object", |xml| _ = xml.text("name", path).value("status", status));
                    }
                });
                reply::xml(xml)
            }
        }
    }
}

/// Without a key, it is about the container.
async fn may_delete(call: &Authorized<'_>, bucket: &Bucket, key: Option<&str>) -> Result<()> {
    let Some(key) = key else { return call.permit(DeleteBucket, bucket, None, None) };
    call.authorizer().permit_deletion(ObjectRef::current(bucket, key)).await?;
    Ok(call.current(bucket, key).await?.map(drop).ok_or(NoSuchObject)?)
}

/// Counts as one delete against each container and each owner that the request was not admitted under.
async fn admit(call: &Authorized<'_>, bucket: &Bucket) -> weirgate_engine::Result<()> {
    let payer = match (&call.bucket, call.payer_in(bucket)) {
        (Some(own), _) if own.id == bucket.id => return Ok(()),
        (None, Some(payer)) if !call.caller.is(payer) => call.engine.accounts().user(payer).await?,
        _ => None,
    };
    let parties =
        weirgate_engine::Parties { payer: payer.as_deref(), bucket: Some(bucket), ..Default::default() };
    call.engine.rates().admit(parties, LimitClass::Delete).await.map(drop)
}
