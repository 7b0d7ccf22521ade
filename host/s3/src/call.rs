//! A request with its caller and its bucket, and the check that stands between it and its handler.

use std::ops::Deref;
use std::sync::Arc;

use weirgate_auth::{Caller, Question, query};
use weirgate_engine::Engine;
use weirgate_model::{Bucket, BucketAddress, Needs, Object, ObjectKey, Operation, UserId, VersionId};

use crate::request::{parse_bucket, parse_key, parse_version};
use crate::{Code, Error, Payload, Reply, Request, Result, Site, handlers};

pub struct Call<'a> {
    pub engine: &'a Arc<Engine>,
    pub site: &'a Site,
    pub request: &'a Request,
    pub caller: &'a Caller,
    pub operation: Operation,
    /// The bucket that the request names, if it exists.
    pub bucket: Option<Arc<Bucket>>,
}

/// Only [`Call::authorize`] makes one, and every handler takes one.
pub struct Authorized<'a>(&'a Call<'a>);

/// One version of one key.
pub(crate) struct Target {
    pub bucket: Arc<Bucket>,
    pub key: ObjectKey,
    pub version: Option<VersionId>,
}

impl<'a> Call<'a> {
    pub async fn new(
        engine: &'a Arc<Engine>,
        site: &'a Site,
        request: &'a Request,
        caller: &'a Caller,
        operation: Operation,
    ) -> Result<Self> {
        let mut call = Self { engine, site, request, caller, operation, bucket: None };
        // A name that no bucket can have names no bucket. Creating is about one that does not exist.
        if operation != Operation::CreateBucket
            && let Ok(address) = call.address()
        {
            call.bucket = engine.bucket(&address).await?;
        }
        Ok(call)
    }

    /// Decides before the body is read.
    pub async fn authorize(&'a self) -> Result<Authorized<'a>> {
        match self.operation.needs() {
            // Who is not signed in owns no bucket, and is told so.
            _ if self.operation == Operation::ListBuckets && self.caller.user().is_none() => {}
            Needs::Nothing | Needs::SignIn => self.permit(self.operation, None, None)?,
            Needs::OnObject(_) => self.may_reach(self.operation, &self.target()?).await?,
            Needs::Ownership | Needs::OnBucket(_) => {
                self.permit(self.operation, Some(self.bucket()?), None)?
            }
        }
        if matches!(self.operation, Operation::CopyObject | Operation::UploadPartCopy) {
            self.may_reach(Operation::GetObject, &self.copy_source().await?).await?;
        }
        Ok(Authorized(self))
    }

    /// The owner passes unseen. The handler checks again, against the version that it really uses.
    async fn may_reach(&self, operation: Operation, target: &Target) -> Result<()> {
        if self.caller.is(&target.bucket.owner) {
            return Ok(());
        }
        self.look_up(operation, target).await.map(drop)
    }

    /// A version or a delete marker, if the caller may have it, or may know that there is none.
    async fn look_up(&self, operation: Operation, target: &Target) -> Result<Option<Object>> {
        let object = self.engine.object(&target.bucket, &target.key, target.version).await?;
        self.permit(
            operation,
            Some(&target.bucket),
            object.as_ref().filter(|object| !object.is_delete_marker()),
        )?;
        Ok(object)
    }

    /// The version that an operation is about. It exists, is no delete marker, and the caller may.
    pub(crate) async fn object(&self, operation: Operation, target: &Target) -> Result<Object> {
        let missing = match (self.look_up(operation, target).await?, target.version) {
            (Some(object), _) if !object.is_delete_marker() => return Ok(object),
            (Some(marker), version) => {
                let code = if version.is_some() { Code::MethodNotAllowed } else { Code::NoSuchKey };
                let error = code.because("this version of the object is a delete marker");
                error
                    .with_header("x-amz-delete-marker", "true")
                    .with_header("x-amz-version-id", marker.version().to_string())
            }
            (None, Some(_)) => weirgate_engine::Error::NoSuchVersion.into(),
            (None, None) => {
                Error::from(weirgate_engine::Error::NoSuchObject).with_header("x-amz-delete-marker", "false")
            }
        };
        Err(missing)
    }

    pub(crate) fn permit(
        &self,
        operation: Operation,
        bucket: Option<&Arc<Bucket>>,
        object: Option<&Object>,
    ) -> Result<()> {
        let question = Question { caller: self.caller, operation, bucket: bucket.map(Arc::as_ref), object };
        if question.is_allowed() { Ok(()) } else { Err(Error::denied()) }
    }

    pub(crate) fn address(&self) -> Result<BucketAddress> {
        parse_bucket(self.request.bucket.as_deref().unwrap_or_default(), self.caller.tenant())
    }

    pub(crate) fn bucket(&self) -> Result<&Arc<Bucket>> {
        Ok(self.bucket.as_ref().ok_or(weirgate_engine::Error::NoSuchBucket)?)
    }

    pub(crate) fn key(&self) -> Result<&ObjectKey> {
        self.request.key.as_ref().ok_or_else(|| Code::InvalidArgument.because("the request names no key"))
    }

    pub(crate) fn target(&self) -> Result<Target> {
        Ok(Target {
            bucket: self.bucket()?.clone(),
            key: self.key()?.clone(),
            version: self.request.version()?,
        })
    }

    /// Who owns what this request writes: the caller, or for an anonymous one the bucket's owner.
    pub(crate) fn writer(&self) -> Result<&UserId> {
        self.caller.user().map_or_else(|| Ok(&self.bucket()?.owner), |user| Ok(&user.id))
    }

    pub(crate) async fn copy_source(&self) -> Result<Target> {
        let text = self.request.header("x-amz-copy-source").unwrap_or_default();
        let (path, version) =
            text.rsplit_once("?versionId=").map_or((text, None), |(path, id)| (path, Some(id)));
        let path = query::decode(path)?;
        let (bucket, key) = path
            .strip_prefix('/')
            .unwrap_or(&path)
            .split_once('/')
            .ok_or_else(|| Code::InvalidArgument.because("x-amz-copy-source must be BUCKET/KEY"))?;
        let bucket = self.engine.bucket(&parse_bucket(bucket, self.caller.tenant())?).await?;
        let bucket = bucket.ok_or(weirgate_engine::Error::NoSuchBucket)?;
        Ok(Target { bucket, key: parse_key(key)?, version: version.map(parse_version).transpose()? })
    }
}

impl Authorized<'_> {
    pub async fn handle(&self, payload: &mut Payload) -> Result<Reply> {
        handlers::dispatch(self, payload).await
    }
}

impl<'a> Deref for Authorized<'a> {
    type Target = Call<'a>;

    fn deref(&self) -> &Call<'a> {
        self.0
    }
}
