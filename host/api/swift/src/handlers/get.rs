//! Reading an object, for a download or for a copy.

use std::ops::Range;

use http::header::{ACCEPT_RANGES, CONTENT_DISPOSITION, CONTENT_LENGTH, CONTENT_RANGE, CONTENT_TYPE, ETAG};
use http::{Method, StatusCode};
use md5::{Digest, Md5};
use weirgate_api::conditions::{self, Freshness};
use weirgate_api::reply::ReplyExt;
use weirgate_api::transfer::{self, ATTEMPTS};
use weirgate_api::{Reply, Result, range};
use weirgate_engine::Error::{DataGone, NoSuchObject};
use weirgate_engine::{ObjectReader, ReadTarget, Whole};
use weirgate_model::{Bucket, ETag, Object};

use super::{attributes, manifest};
use crate::{Authorized, reply, temp_url};

pub async fn get(call: &Authorized<'_>) -> Result<Reply> {
    let bucket = call.bucket()?;
    for _ in 0..ATTEMPTS {
        let object = call.look_up(bucket, call.key()?).await?.ok_or(NoSuchObject)?;
        if let Some(reply) = serve(call, bucket, &object).await? {
            return Ok(reply);
        }
    }
    Err(DataGone.into())
}

/// `None` if the object's data has gone since it was looked up.
async fn serve(call: &Authorized<'_>, bucket: &Bucket, object: &Object) -> Result<Option<Reply>> {
    let request = call.request;
    let view = View::of(call, bucket, object).await?;
    let mut reply = Reply::default();
    let size = view.whole.size;
    attributes::describe(&mut reply, object);
    reply.set(ACCEPT_RANGES, "bytes");
    reply.set(
        ETAG,
        if view.whole.etag.parts > 0 { attributes::large_etag(view.md5) } else { hex::encode(view.md5) },
    );
    let has_disposition = reply.headers().contains_key(CONTENT_DISPOSITION);
    if call.request.temp_url.is_some()
        && let Some(disposition) = temp_url::disposition(request, call.key()?, has_disposition)
    {
        reply.set(CONTENT_DISPOSITION, disposition);
    }
    if !view.is_wanted(call)? {
        return Ok(Some(reply.with_status(StatusCode::NOT_MODIFIED)));
    }
    if request.manifest_action().is_some() && attributes::is_static(object) {
        let Some(json) = transfer::unless_gone(manifest::show(call, object).await)? else { return Ok(None) };
        reply.set(CONTENT_TYPE, reply::JSON).set(ETAG, hex::encode(Md5::digest(&json)));
        *reply.body_mut() = json.into();
        return Ok(Some(reply));
    }

    let range = request.header("range").filter(|_| conditions::range_applies(request, &view.as_known()));
    let part = range.map(|range| range::parse_range(range, size)).transpose()?.flatten();
    if let Some(part) = &part {
        reply.set(CONTENT_RANGE, format!("bytes {}-{}/{size}", part.start, part.end - 1));
        *reply.status_mut() = StatusCode::PARTIAL_CONTENT;
    }
    let range = part.unwrap_or(0..size);
    let length = range.end - range.start;
    reply.set(CONTENT_LENGTH, length.to_string());
    if request.method != Method::HEAD {
        let Some(reader) = view.open(call, range).await? else { return Ok(None) };
        *reply.body_mut() = transfer::body(reader, length).await?;
    }
    Ok(Some(reply))
}

/// What a request sees of an object: a large object's segments, unless it asks for the manifest.
pub struct View<'a> {
    bucket: &'a Bucket,
    pub whole: Whole<'a>,
    /// Swift's clients verify downloads by it, so it is the data's own also where S3's ETag hides that.
    md5: [u8; 16],
}

impl<'a> View<'a> {
    pub async fn of(call: &Authorized<'_>, bucket: &'a Bucket, object: &'a Object) -> Result<Self> {
        let may_read = |of: &Bucket, read_target: ReadTarget| call.authorizer().may_read(of, read_target);
        let whole = match call.request.manifest_action() {
            Some(_) => Whole::as_stored(object),
            None => call.engine.objects().whole(bucket, object, &may_read).await?,
        };
        let mut md5 = whole.etag.md5;
        let hiding = whole.attributes.managed_etag_encryption();
        if whole.etag.parts == 0
            && let Some(key) = call.engine.crypto().data_key(hiding, None).await?
        {
            md5 = key.md5_of(md5);
        }
        Ok(Self { bucket, whole, md5 })
    }

    /// Checks the request's conditions. False if the client has this version already.
    pub fn is_wanted(&self, call: &Authorized) -> Result<bool> {
        let freshness = conditions::check_read(call.request, &["if-", "copy-if-"], &self.as_known())?;
        Ok(matches!(freshness, Freshness::Changed))
    }

    pub async fn has_encrypted_data(&self, call: &Authorized<'_>) -> Result<bool> {
        let may_read = |of: &Bucket, read_target: ReadTarget| call.authorizer().may_read(of, read_target);
        Ok(call.engine.objects().has_encrypted_data(self.bucket, &self.whole, &may_read).await?)
    }

    /// With the ETag that Swift's clients have been given.
    fn as_known(&self) -> Object {
        Object { etag: ETag { md5: self.md5, parts: 0 }, ..Object::clone(&self.whole) }
    }

    /// `None` if the object's data has gone since it was looked up.
    pub async fn open(&self, call: &Authorized<'_>, range: Range<u64>) -> Result<Option<ObjectReader>> {
        let key = call.engine.crypto().data_key(self.whole.attributes.encryption.as_ref(), None).await?;
        let may_read = |of: &Bucket, read_target: ReadTarget| call.authorizer().may_read(of, read_target);
        transfer::unless_gone(
            call.engine.objects().read_whole(self.bucket, &self.whole, range, key, &may_read).await,
        )
    }
}
