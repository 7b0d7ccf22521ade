//! What an S3 request is about, and the check that stands between it and its handler.

use std::ops::Deref;
use std::sync::Arc;

use weirgate_api::request::{parse_bucket, parse_key, parse_version};
use weirgate_api::{Authorizer, Code, Context, Error, ObjectRef, Result, allowed};
use weirgate_auth::{AuthRequest, query};
use weirgate_engine::Error::{NoSuchBucket, NoSuchObject, NoSuchVersion};
use weirgate_model::{
    Bucket, BucketAddress, InnerId, Needs, Object, ObjectKey, Operation, Upload, VersionId,
};

use crate::{Request, website};

pub struct Call<'a> {
    pub context: &'a Context<'a>,
    pub request: &'a Request,
}

/// Only [`Call::authorize`] makes one.
pub struct Permit(());

/// A call that has been authorised. Every handler takes one.
pub struct Authorized<'a>(Call<'a>);

/// One version of one key.
pub(crate) struct Target {
    pub bucket: Arc<Bucket>,
    pub key: ObjectKey,
    pub version: Option<VersionId>,
}

impl Target {
    pub fn as_object(&self) -> ObjectRef<'_> {
        ObjectRef { bucket: &self.bucket, key: &self.key, version: self.version }
    }
}

impl Call<'_> {
    /// What a plain read does not need is boxed, since every request pays for the size of this future.
    pub async fn authorize(&self) -> Result<Permit> {
        use Operation::*;
        let authorizer = self.authorizer();
        if let Some(bucket) = &self.bucket {
            self.check_terms(bucket, "x-amz-expected-bucket-owner").await?;
        }
        match (self.operation, self.operation.needs()) {
            _ if self.request.is_website => drop(Box::pin(website::resolve(self)).await?),
            // An anonymous caller owns no bucket, and gets an empty list.
            (ListBuckets, _) if self.caller.account().is_none() => {}
            // Each key is checked once the body has named it.
            (DeleteObjects, _) => {
                let auth_request = self.auth_request(DeleteObjects, self.bucket()?);
                let on_version = AuthRequest { action: DeleteObjects.action_on_version(), ..auth_request };
                allowed(auth_request.might_be_allowed() || on_version.might_be_allowed())?;
            }
            (AbortMultipartUpload | ListParts, _) if Box::pin(self.continues_own_upload()).await? => {}
            (_, Needs::Nothing | Needs::SignIn) => {
                authorizer.permit_on_account(self.address().ok().as_ref())?
            }
            (DeleteObject, _) => Box::pin(authorizer.permit_deletion(self.target()?.as_object())).await?,
            (_, Needs::OnObject(_) | Needs::EitherOwner) => {
                authorizer.permit_on_stored(self.operation, self.target()?.as_object()).await?
            }
            _ if self.request.key.is_some() => self.permit(self.operation, &self.target()?, None)?,
            _ => authorizer.permit_on_bucket(self.operation, self.bucket()?)?,
        }
        if matches!(self.operation, CopyObject | UploadPartCopy) {
            let source = self.copy_source().await?;
            self.check_terms(&source.bucket, "x-amz-source-expected-bucket-owner").await?;
            authorizer.permit_on_stored(GetObject, source.as_object()).await?;
            self.note_copy(&source.bucket, &source.key);
        }
        Ok(Permit(()))
    }

    /// Whoever began an upload, and may still write its key, may list and abort it.
    async fn continues_own_upload(&self) -> Result<bool> {
        let target = self.target()?;
        let is_decided = self.authorizer().ask(self.operation, target.as_object(), None, |auth_request| {
            auth_request.is_allowed() || auth_request.is_forbidden() || !auth_request.key_suffices()
        });
        if is_decided || self.permit(Operation::UploadPart, &target, None).is_err() {
            return Ok(false);
        }
        Ok(self
            .upload()
            .await
            .is_ok_and(|upload| self.caller.user().is_some_and(|user| upload.initiator.is(user))))
    }

    pub(crate) fn authorizer(&self) -> Authorizer<'_> {
        Authorizer::new(self.context, self)
    }

    pub(crate) fn permit(
        &self,
        operation: Operation,
        target: &Target,
        object: Option<&Object>,
    ) -> Result<()> {
        self.authorizer().permit(operation, target.as_object(), object)
    }

    /// The version that an operation is about. It exists, is no delete marker, and the caller may.
    pub(crate) async fn object(&self, operation: Operation, target: &Target) -> Result<Object> {
        let missing = match (self.authorizer().look_up(operation, target.as_object()).await?, target.version)
        {
            (Some(object), _) if !object.is_delete_marker() => return Ok(object),
            (Some(marker), version) => {
                let code = if version.is_some() { Code::MethodNotAllowed } else { Code::NoSuchKey };
                let error = code.because("this version of the object is a delete marker");
                error
                    .with_header("x-amz-delete-marker", "true")
                    .with_header("x-amz-version-id", marker.version().to_string())
            }
            (None, Some(_)) => NoSuchVersion.into(),
            (None, None) => Error::from(NoSuchObject).with_header("x-amz-delete-marker", "false"),
        };
        Err(missing)
    }

    pub(crate) fn address(&self) -> Result<BucketAddress> {
        self.request.address(self.caller.tenant())
    }

    pub(crate) fn key(&self) -> Result<&ObjectKey> {
        self.request.key()
    }

    pub(crate) async fn upload(&self) -> Result<Upload> {
        self.request.find_upload(self.engine, self.bucket()?).await
    }

    pub(crate) fn target(&self) -> Result<Target> {
        let bucket = self.bucket()?.clone();
        let key = self.key()?.clone();
        let version = self.request.version()?;
        // A policy would otherwise be asked about that version, while a new one is written.
        if version.is_some() && self.operation.action() == Operation::PutObject.action() {
            return Err(
                Code::InvalidArgument.because("a write makes its own version, and takes no versionId")
            );
        }
        Ok(Target { bucket, key, version })
    }

    /// In whose name this request writes: the caller's account's, or for an anonymous one the bucket's owner's.
    pub(crate) fn writer(&self) -> Result<InnerId> {
        self.caller.account().map_or_else(|| Ok(self.bucket()?.owner_inner_id()), |user| Ok(user.inner_id()))
    }

    pub(crate) async fn copy_source(&self) -> Result<Target> {
        let text = self.request.header("x-amz-copy-source").unwrap_or_default();
        let (path, version) =
            text.rsplit_once("?versionId=").map_or((text, None), |(path, id)| (path, Some(id)));
        let path = query::decode(path)?;
        let named = path.strip_prefix('/').unwrap_or(&path).split_once('/');
        let (bucket, key) =
            named.ok_or_else(|| Code::InvalidArgument.because("x-amz-copy-source must be BUCKET/KEY"))?;
        let bucket = self
            .engine
            .buckets()
            .bucket(&parse_bucket(bucket, self.caller.tenant())?)
            .await?
            .ok_or(NoSuchBucket)?;
        Ok(Target { bucket, key: parse_key(key)?, version: version.map(parse_version).transpose()? })
    }
}

impl<'a> Deref for Call<'a> {
    type Target = Context<'a>;

    fn deref(&self) -> &Context<'a> {
        self.context
    }
}

impl<'a> Authorized<'a> {
    pub fn new(call: Call<'a>, _: Permit) -> Self {
        Self(call)
    }
}

impl<'a> Deref for Authorized<'a> {
    type Target = Call<'a>;

    fn deref(&self) -> &Call<'a> {
        &self.0
    }
}
