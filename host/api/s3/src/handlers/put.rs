//! PutObject.

use http::StatusCode;
use weirgate_api::{Code, Payload, Reply, Result, conditions, reply};
use weirgate_engine::{Plan, Received, UploadWriter};
use weirgate_model::Object;

use super::attributes;
use crate::Authorized;
use crate::digests::{self, ExpectedDigests};

pub async fn put_object(call: &Authorized<'_>, payload: &mut Payload) -> Result<Reply> {
    let object = store(call, payload, declared_length(call, payload)?).await?;
    describe(call, reply::empty(StatusCode::OK), &object)
}

pub async fn store(call: &Authorized<'_>, payload: &mut Payload, length: Option<u64>) -> Result<Object> {
    let bucket = call.bucket()?;
    let key = call.key()?;
    let expected = ExpectedDigests::of(call.request)?;
    let (attributes, data_key) = attributes::from_request(call).await?;
    let cause = call.change_context()?;
    let plan = Plan { length, algorithm: expected.algorithm, key: data_key };
    let data =
        receive(call.engine.objects().begin_object(bucket, key, plan).await?, &expected, payload).await?;
    Ok(call
        .engine
        .objects()
        .put_object(bucket, key, data, attributes, &conditions::of_write(call.request), cause)
        .await?)
}

pub fn describe(call: &Authorized, mut reply: Reply, object: &Object) -> Result<Reply> {
    attributes::set_etag(&mut reply, object.etag);
    attributes::describe_written(call, &mut reply, object)?;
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

/// Takes in the whole body, and verifies its digests.
pub async fn receive(
    mut upload_writer: UploadWriter,
    expected: &ExpectedDigests,
    payload: &mut Payload,
) -> Result<Received> {
    while let Some(piece) = payload.next().await? {
        upload_writer.write(&piece).await?;
    }
    let data = upload_writer.end();
    expected.verify(data.md5, data.checksum.as_ref(), payload)?;
    Ok(data)
}
