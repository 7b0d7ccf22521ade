//! Object lock: a bucket's default, and a version's retention and legal hold.

use http::StatusCode;
use weirgate_api::reply::{self, ReplyExt};
use weirgate_api::xml::{Element, Xml};
use weirgate_api::{Code, Error, Reply, Result, allowed};
use weirgate_auth::{AuthRequest, date};
use weirgate_model::{
    DefaultRetention, Invalid, Lock, LockConfig, Object, Operation, Retention, RetentionMode,
    RetentionPeriod, Versioning, bounds,
};

use super::{attributes, configure};
use crate::Authorized;
use crate::call::Target;
use crate::peek::{HOLD, HOLDING, MODE, RETENTION, UNTIL};

fn mode_name(mode: RetentionMode) -> &'static str {
    match mode {
        RetentionMode::Governance => "GOVERNANCE",
        RetentionMode::Compliance => "COMPLIANCE",
    }
}

fn parse_mode(name: &str) -> Option<RetentionMode> {
    [RetentionMode::Governance, RetentionMode::Compliance].into_iter().find(|mode| mode_name(*mode) == name)
}

fn read_mode(parent: &Element) -> Result<RetentionMode> {
    let mode = parent.required("Mode")?;
    parse_mode(mode.word()).ok_or_else(|| mode.bad_value())
}

fn hold_name(held: bool) -> &'static str {
    if held { "ON" } else { "OFF" }
}

fn retention(call: &Authorized, mode: RetentionMode, until: &str) -> Result<Retention> {
    let until =
        date::parse_iso(until).ok_or_else(|| Invalid(format!("'{until}' is not a date in ISO 8601")))?;
    Invalid::unless(until > call.engine.now(), || "a retention must end in the future".into())?;
    Ok(Retention { mode, until })
}

fn needs_lock(call: &Authorized) -> Result<()> {
    call.bucket()?
        .lock
        .map(drop)
        .ok_or_else(|| Code::InvalidRequest.because("the bucket does not have object lock"))
}

fn never_set() -> Error {
    Code::NoSuchObjectLockConfiguration.because("this has never been set for the object")
}

/// Whether the request asks to bypass governance retention, and may.
pub fn bypasses(call: &Authorized, target: &Target) -> Result<bool> {
    let may = |auth_request: AuthRequest| {
        AuthRequest { action: "s3:BypassGovernanceRetention", ..auth_request }.is_allowed()
    };
    Ok(call.request.flag("x-amz-bypass-governance-retention")?
        && call.authorizer().ask(Operation::PutObjectRetention, target.as_object(), None, may))
}

pub fn of_new_object(call: &Authorized) -> Result<Lock> {
    let mut lock = Lock::default();
    match (call.request.header(MODE), call.request.header(UNTIL)) {
        (Some(mode), Some(until)) => {
            let mode =
                parse_mode(mode).ok_or_else(|| Invalid(format!("{MODE} is GOVERNANCE or COMPLIANCE")))?;
            lock.retention = Some(retention(call, mode, until)?);
            call.permit(Operation::PutObjectRetention, &call.target()?, None)?;
        }
        (None, None) => {}
        _ => return Err(Code::InvalidArgument.because(format!("{MODE} and {UNTIL} go together"))),
    }
    if let Some(hold) = call.request.header(HOLD) {
        Invalid::unless(["ON", "OFF"].contains(&hold), || format!("{HOLD} is ON or OFF"))?;
        lock.legal_hold = Some(hold == "ON");
        call.permit(Operation::PutObjectLegalHold, &call.target()?, None)?;
    }
    if lock != Lock::default() {
        needs_lock(call)?;
    }
    Ok(lock)
}

/// A reader sees as much of the lock as they could ask for.
pub fn describe(call: &Authorized, target: &Target, reply: &mut Reply, lock: Lock) {
    if let Some(retention) =
        lock.retention.filter(|_| call.permit(Operation::GetObjectRetention, target, None).is_ok())
    {
        reply.set(MODE, mode_name(retention.mode)).set(UNTIL, retention.until.iso8601());
    }
    if let Some(held) =
        lock.legal_hold.filter(|_| call.permit(Operation::GetObjectLegalHold, target, None).is_ok())
    {
        reply.set(HOLD, hold_name(held));
    }
}

pub fn get_config(call: &Authorized) -> Result<Reply> {
    let missing =
        || Code::ObjectLockConfigurationNotFoundError.because("the bucket does not have object lock");
    let mut xml = Xml::new("ObjectLockConfiguration");
    xml.text("ObjectLockEnabled", "Enabled");
    if let Some(DefaultRetention { mode, period }) = call.bucket()?.lock.ok_or_else(missing)?.default {
        let (unit, count) = match period {
            RetentionPeriod::Days(days) => ("Days", days),
            RetentionPeriod::Years(years) => ("Years", years),
        };
        xml.group("Rule", |xml| {
            _ = xml.group("DefaultRetention", |xml| _ = xml.text("Mode", mode_name(mode)).value(unit, count))
        });
    }
    Ok(xml.into_reply())
}

pub async fn put_config(call: &Authorized<'_>, body: &[u8]) -> Result<Reply> {
    let document = Element::parse(body, &["ObjectLockConfiguration"])?;
    let enabled = document.only(&["ObjectLockEnabled", "Rule"])?.required("ObjectLockEnabled")?;
    if enabled.word() != "Enabled" {
        return Err(enabled.bad_value());
    }
    let default =
        document.child("Rule")?.map(|rule| read_default(rule.required("DefaultRetention")?)).transpose()?;
    configure(call, StatusCode::OK, |bucket| {
        if bucket.versioning != Versioning::Enabled {
            return Err(Code::InvalidBucketState.because("object lock needs versioning to be enabled"));
        }
        bucket.lock = Some(LockConfig { default });
        Ok(())
    })
    .await
}

fn read_default(element: &Element) -> Result<DefaultRetention> {
    let within = |count: i64, most: u32| {
        let count = u32::try_from(count).ok().filter(|count| (1..=most).contains(count));
        count.ok_or_else(|| Code::InvalidRetentionPeriod.because(format!("the period must be 1 to {most}")))
    };
    let period = match (element.only(&["Mode", "Days", "Years"])?.value("Days")?, element.value("Years")?) {
        (Some(days), None) => RetentionPeriod::Days(within(days, 365 * bounds::RETENTION_YEARS)?),
        (None, Some(years)) => RetentionPeriod::Years(within(years, bounds::RETENTION_YEARS)?),
        _ => return Err(Code::MalformedXML.because("<DefaultRetention> needs either <Days> or <Years>")),
    };
    Ok(DefaultRetention { mode: read_mode(element)?, period })
}

async fn lock_of_target(call: &Authorized<'_>) -> Result<Lock> {
    needs_lock(call)?;
    Ok(call.object(call.operation, &call.target()?).await?.attributes.lock)
}

pub async fn get_retention(call: &Authorized<'_>) -> Result<Reply> {
    let retention = lock_of_target(call).await?.retention.ok_or_else(never_set)?;
    let mut xml = Xml::new("Retention");
    xml.text("Mode", mode_name(retention.mode)).time("RetainUntilDate", retention.until);
    Ok(xml.into_reply())
}

/// An empty `<Retention>` lifts it.
pub async fn put_retention(call: &Authorized<'_>, body: &[u8]) -> Result<Reply> {
    needs_lock(call)?;
    let document = Element::parse(body, &RETENTION)?;
    let wanted = match document.only(&["Mode", "RetainUntilDate"])?.children.len() {
        0 => None,
        _ => Some(retention(call, read_mode(&document)?, document.required("RetainUntilDate")?.word())?),
    };
    let bypass = bypasses(call, &call.target()?)?;
    let change = |object: &mut Object| {
        allowed(object.attributes.lock.allows_retention(wanted, call.engine.clock().trusted_now(), bypass))
            .map_err(|error| error.code.because("the object's retention can only be lengthened"))?;
        object.attributes.lock.retention = wanted;
        Ok(())
    };
    attributes::update(call, reply::empty(StatusCode::OK), change).await
}

pub async fn get_legal_hold(call: &Authorized<'_>) -> Result<Reply> {
    let mut xml = Xml::new("LegalHold");
    xml.text("Status", hold_name(lock_of_target(call).await?.legal_hold.ok_or_else(never_set)?));
    Ok(xml.into_reply())
}

pub async fn put_legal_hold(call: &Authorized<'_>, body: &[u8]) -> Result<Reply> {
    needs_lock(call)?;
    let held = Element::parse(body, &HOLDING)?.only(&["Status"])?.required("Status")?.either("ON", "OFF")?;
    let change = |object: &mut Object| {
        object.attributes.lock.legal_hold = Some(held);
        Ok(())
    };
    attributes::update(call, reply::empty(StatusCode::OK), change).await
}
