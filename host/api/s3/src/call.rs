//! A request with its caller and its bucket, and the check that stands between it and its handler.

use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use weirgate_auth::policy::Conditions;
use weirgate_auth::{Caller, Question, query};
use weirgate_engine::Engine;
use weirgate_engine::Error::{NoSuchBucket, NoSuchObject, NoSuchVersion};
use weirgate_model::{Bucket, BucketAddress, Needs, Object, ObjectKey, Operation, Upload, UserId, VersionId};

use crate::reply::ReplyExt;
use crate::request::{parse_bucket, parse_key, parse_version};
use crate::{Code, EarlyReply, Error, Payload, Reply, Request, Result, Site, handlers};

pub struct Call<'a> {
    pub engine: &'a Arc<Engine>,
    pub site: &'a Site,
    pub request: &'a Request,
    pub caller: &'a Caller,
    pub operation: Operation,
    /// The bucket that the request names, if it exists.
    pub bucket: Option<Arc<Bucket>>,
    /// The multipart upload that the request adds to, if a policy might ask about it.
    pub(crate) continued: Option<Box<Upload>>,
    /// Set if the connection can take a reply's head before its body is known.
    pub early_reply: Option<Box<EarlyReply>>,
    /// For an anonymous request of a web page: whether a policy's condition has let it in.
    pub(crate) let_in_by_condition: Option<Arc<AtomicBool>>,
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
        use Operation::*;
        let mut call = Self {
            engine,
            site,
            request,
            caller,
            operation,
            bucket: None,
            continued: None,
            early_reply: None,
            let_in_by_condition: (matches!(caller, Caller::Anonymous) && request.header("origin").is_some())
                .then(Arc::default),
        };
        // A name that no bucket can have names no bucket. Creating is about one that does not exist.
        if operation != CreateBucket
            && let Ok(address) = call.address()
        {
            call.bucket = engine.buckets().bucket(&address).await?;
        }
        if matches!(
            operation,
            UploadPart | UploadPartCopy | CompleteMultipartUpload | AbortMultipartUpload | ListParts
        ) && call.bucket.as_ref().is_some_and(|bucket| call.meets_policy(bucket))
        {
            call.continued = match Box::pin(handlers::multipart::upload(&call)).await {
                Err(error) if error.code.status().is_client_error() => None,
                upload => Some(upload?.into()),
            };
        }
        Ok(call)
    }

    /// Decides before the body is read. What a plain read does not need is boxed, since every request
    /// pays for moving this state.
    pub async fn authorize(&'a self) -> Result<Authorized<'a>> {
        use Operation::*;
        if let Some(bucket) = &self.bucket {
            self.check_terms(bucket, "x-amz-expected-bucket-owner").await?;
        }
        match (self.operation, self.operation.needs()) {
            _ if self.request.is_website => drop(Box::pin(handlers::website::resolve(self)).await?),
            // Who is not signed in owns no bucket, and is told so.
            (ListBuckets, _) if self.caller.account().is_none() => {}
            // Each key is checked once the body has named it.
            (DeleteObjects, _) => {
                let question = self.question(DeleteObjects, self.bucket()?);
                let on_version = Question { action: DeleteObjects.action_on_version(), ..question };
                allowed(question.might_be_allowed() || on_version.might_be_allowed())?;
            }
            (AbortMultipartUpload | ListParts, _) if Box::pin(self.continues_own_upload()).await? => {}
            (_, Needs::Nothing | Needs::SignIn) => {
                let (address, facts) = (self.address().ok(), &|key: &str| self.fact(key));
                let question = Question::new(self.caller, self.operation, None, self.engine.now());
                allowed(Question { new_bucket: address.as_ref(), facts, ..question }.is_allowed())?;
            }
            (DeleteObject, _) => Box::pin(self.permit_deletion(&self.target()?)).await?,
            (_, Needs::OnObject(_) | Needs::EitherOwner) => {
                self.may_reach(self.operation, &self.target()?).await?
            }
            _ if self.request.key.is_some() => self.permit(self.operation, &self.target()?, None)?,
            _ => self.permit_on_bucket(self.operation)?,
        }
        if matches!(self.operation, CopyObject | UploadPartCopy) {
            let source = self.copy_source().await?;
            self.check_terms(&source.bucket, "x-amz-source-expected-bucket-owner").await?;
            self.may_reach(GetObject, &source).await?;
        }
        Ok(Authorized(self))
    }

    /// Whether the caller, and not the bucket's owner, pays for this request.
    pub fn requester_pays(&self) -> bool {
        self.bucket
            .as_ref()
            .is_some_and(|bucket| bucket.requester_pays && !self.caller.has_account(&bucket.owner))
    }

    /// What the caller expects of a bucket's owner, and what that owner expects of callers.
    pub async fn check_terms(&self, bucket: &Bucket, expected_owner: &str) -> Result<()> {
        // Nobody answers for the bucket of a suspended or deleted user, so it serves nobody.
        if !self.caller.is(&bucket.owner)
            && self.engine.accounts().user(&bucket.owner).await?.ok_or_else(Error::denied)?.suspended
        {
            return Err(Code::UserSuspended.because("the bucket's owner is suspended"));
        }
        allowed(self.request.header(expected_owner).is_none_or(|id| id == bucket.owner.as_str()))?;
        let agrees = || {
            self.request
                .header("x-amz-request-payer")
                .is_some_and(|who| who.eq_ignore_ascii_case("requester"))
        };
        let must_pay = bucket.requester_pays
            && !self.caller.has_account(&bucket.owner)
            && self.operation != Operation::Preflight;
        if must_pay && !(self.caller.account().is_some() && agrees()) {
            return Err(Code::AccessDenied.because(
                "the requester pays in this bucket: sign, and send x-amz-request-payer: requester",
            ));
        }
        Ok(())
    }

    /// Whoever began an upload, and may still write its key, may list and abort it.
    async fn continues_own_upload(&self) -> Result<bool> {
        let target = self.target()?;
        let asked = self.ask(self.operation, &target, None, |question| {
            question.is_allowed() || question.is_forbidden() || !question.key_suffices()
        });
        if asked || self.permit(Operation::UploadPart, &target, None).is_err() {
            return Ok(false);
        }
        Ok(handlers::multipart::upload(self).await.is_ok_and(|upload| self.caller.is(&upload.initiator)))
    }

    /// The owner passes unseen. The handler checks again, against the version that it really uses.
    async fn may_reach(&self, operation: Operation, target: &Target) -> Result<()> {
        if self.caller.is(&target.bucket.owner) && !self.meets_policy(&target.bucket) {
            return self.permit(operation, target, None);
        }
        Box::pin(self.look_up(operation, target)).await.map(drop)
    }

    /// Whether any policy has a say, and so might ask about what is stored.
    pub fn meets_policy(&self, bucket: &Bucket) -> bool {
        bucket.policy.is_some() || self.caller.has_policies()
    }

    /// A policy may go by the tags of what is to be deleted.
    pub(crate) async fn permit_deletion(&self, target: &Target) -> Result<()> {
        let found = match self.meets_policy(&target.bucket) {
            true => self.engine.objects().object(&target.bucket, &target.key, target.version).await?,
            false => None,
        };
        self.permit(
            Operation::DeleteObject,
            target,
            found.as_ref().filter(|object| !object.is_delete_marker()),
        )
    }

    /// A version or a delete marker, if the caller may have it, or may know that there is none.
    async fn look_up(&self, operation: Operation, target: &Target) -> Result<Option<Object>> {
        let found = self.engine.objects().object(&target.bucket, &target.key, target.version).await?;
        match found.as_ref().filter(|object| !object.is_delete_marker()) {
            Some(object) => self.permit(operation, target, Some(object))?,
            None if self.caller.is(&target.bucket.owner) => {
                allowed(self.ask(operation, target, None, |question| question.key_suffices()))?
            }
            None => {
                let facts = &|key: &str| {
                    if key == "s3:prefix" { vec![target.key.to_string()] } else { self.fact(key) }
                };
                let listing = self.question(Operation::ListObjects, &target.bucket);
                allowed(Question { facts, ..listing }.is_allowed())?;
            }
        }
        Ok(found)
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
            (None, Some(_)) => NoSuchVersion.into(),
            (None, None) => Error::from(NoSuchObject).with_header("x-amz-delete-marker", "false"),
        };
        Err(missing)
    }

    pub(crate) fn permit(
        &self,
        operation: Operation,
        target: &Target,
        object: Option<&Object>,
    ) -> Result<()> {
        allowed(self.ask(operation, target, object, |question| question.is_allowed()))
    }

    pub fn permit_on_bucket(&self, operation: Operation) -> Result<()> {
        let question = self.question(operation, self.bucket()?);
        allowed(Question { facts: &|key| self.fact(key), ..question }.is_allowed())
    }

    /// The start of every question about a bucket, in S3 and Swift.
    pub fn question<'q>(&'q self, operation: Operation, bucket: &'q Bucket) -> Question<'q> {
        let question = Question::new(self.caller, operation, Some(bucket), self.engine.now());
        match self.let_in_by_condition.as_deref() {
            // The CORS rules of one bucket must not open another, as the source of a copy or of segments.
            Some(_) if self.bucket.as_ref().is_none_or(|own| own.id != bucket.id) => {
                Question { conditions: Conditions::Distrusted, ..question }
            }
            let_in_by_condition => Question { let_in_by_condition, ..question },
        }
    }

    /// Puts the question about `operation` on a key to `judge`.
    pub(crate) fn ask(
        &self,
        operation: Operation,
        target: &Target,
        object: Option<&Object>,
        judge: impl FnOnce(Question) -> bool,
    ) -> bool {
        judge(Question {
            action: if target.version.is_some() { operation.action_on_version() } else { operation.action() },
            key: Some(&target.key),
            object,
            facts: &|key| match key {
                "s3:versionid" => target.version.iter().map(VersionId::to_string).collect(),
                _ => self.fact(key),
            },
            ..self.question(operation, &target.bucket)
        })
    }

    pub(crate) fn address(&self) -> Result<BucketAddress> {
        parse_bucket(self.request.bucket.as_deref().unwrap_or_default(), self.caller.tenant())
    }

    pub(crate) fn bucket(&self) -> Result<&Arc<Bucket>> {
        Ok(self.bucket.as_ref().ok_or(NoSuchBucket)?)
    }

    pub(crate) fn key(&self) -> Result<&ObjectKey> {
        self.request.key.as_ref().ok_or_else(|| Code::InvalidArgument.because("the request names no key"))
    }

    pub(crate) fn target(&self) -> Result<Target> {
        let (bucket, key, version) = (self.bucket()?.clone(), self.key()?.clone(), self.request.version()?);
        // A policy would otherwise be asked about that version, while a new one is written.
        if version.is_some() && self.operation.action() == Operation::PutObject.action() {
            return Err(
                Code::InvalidArgument.because("a write makes its own version, and takes no versionId")
            );
        }
        Ok(Target { bucket, key, version })
    }

    /// In whose name this request writes: the caller's account's, or for an anonymous one the bucket's owner's.
    pub(crate) fn writer(&self) -> Result<&UserId> {
        self.caller.account().map_or_else(|| Ok(&self.bucket()?.owner), |user| Ok(&user.id))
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

pub(crate) fn allowed(is_allowed: bool) -> Result<()> {
    if is_allowed { Ok(()) } else { Err(Error::denied()) }
}

impl Authorized<'_> {
    pub async fn handle(&self, payload: &mut Payload) -> Result<Reply> {
        let mut reply = handlers::dispatch(self, payload).await?;
        if self.requester_pays() {
            reply.set("x-amz-request-charged", "requester");
        }
        Ok(reply)
    }
}

impl<'a> Deref for Authorized<'a> {
    type Target = Call<'a>;

    fn deref(&self) -> &Call<'a> {
        self.0
    }
}
