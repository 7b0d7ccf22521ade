//! An S3 request: the common head, its operation, and what authorisation needs to know beyond those.

use std::ops::Deref;

use weirgate_api::{Code, Result};
use weirgate_engine::Engine;
use weirgate_engine::Error::NoSuchUpload;
use weirgate_model::{Bucket, ObjectKey, Operation, Tags, Upload, UploadId};

use crate::route::route;

pub struct Request {
    pub head: weirgate_api::Request,
    pub operation: Operation,
    /// The tags in the body of a PutObjectTagging or a CreateBucket.
    pub(crate) body_tags: Option<Tags>,
    /// The location in the body of a CreateBucket.
    pub(crate) body_location: Option<String>,
    /// The multipart upload that the request adds to, if a policy might ask about it.
    pub(crate) continued: Option<Box<Upload>>,
}

impl Request {
    pub fn new(head: weirgate_api::Request) -> Self {
        Self { operation: route(&head), head, body_tags: None, body_location: None, continued: None }
    }

    pub(crate) fn key(&self) -> Result<&ObjectKey> {
        self.key.as_ref().ok_or_else(|| Code::InvalidArgument.because("the request names no key"))
    }

    pub(crate) fn upload_id(&self) -> Result<UploadId> {
        let missing = || Code::InvalidArgument.because("a part needs its uploadId");
        Ok(UploadId::parse(self.query.get("uploadId").ok_or_else(missing)?).ok_or(NoSuchUpload)?)
    }

    pub(crate) async fn find_upload(&self, engine: &Engine, bucket: &Bucket) -> Result<Upload> {
        Ok(engine.objects().upload(bucket, self.key()?, self.upload_id()?).await?)
    }
}

impl Deref for Request {
    type Target = weirgate_api::Request;

    fn deref(&self) -> &Self::Target {
        &self.head
    }
}
