//! PutObject.

use http::StatusCode;
use weirgate_engine::{Intake, Plan, Received};

use super::{attributes, conditions};
use crate::digests::{self, Promises};
use crate::{Authorized, Code, Payload, Reply, Result, reply};

pub async fn put_object(call: &Authorized<'_>, payload: &mut Payload) -> Result<Reply> {
    let (bucket, key) = (call.bucket()?, call.key()?);
    let (promises, attributes) = (Promises::of(call.request)?, attributes::from_request(call)?);
    let plan = Plan { length: declared_length(call, payload)?, algorithm: promises.algorithm, key: None };
    let data = receive(call.engine.begin_object(bucket, key, plan).await?, &promises, payload).await?;
    let object =
        call.engine.put_object(bucket, key, data, attributes, &conditions::of_write(call.request)).await?;

    let mut reply = reply::empty(StatusCode::OK);
    attributes::set_etag(&mut reply, object.etag);
    attributes::describe_written(&mut reply, bucket, &object);
    digests::set_headers(&mut reply, object.checksum.as_ref());
    Ok(reply)
}

/// A request with no length at all is refused, so that a broken client cannot empty an object.
pub fn declared_length(call: &Authorized, payload: &Payload) -> Result<Option<u64>> {
    if !["content-length", "transfer-encoding"].iter().any(|name| call.request.headers.contains_key(*name)) {
        return Err(Code::MissingContentLength.because("an upload needs a Content-Length header"));
    }
    Ok(payload.length())
}

/// Takes in the whole body, and holds it to its promises.
pub async fn receive(mut intake: Intake, promises: &Promises, payload: &mut Payload) -> Result<Received> {
    while let Some(piece) = payload.next().await? {
        intake.write(&piece).await?;
    }
    let data = intake.end();
    promises.verify(data.etag.md5, data.checksum.as_ref(), payload)?;
    Ok(data)
}
