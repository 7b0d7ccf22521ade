//! A request with its caller and its container, and the check that stands between it and its handler.

use std::ops::Deref;
use std::sync::Arc;

use weirgate_auth::Question;
use weirgate_engine::Error::{NoSuchBucket, NoSuchObject};
use weirgate_engine::{Engine, Sought};
use weirgate_model::Operation::{self, *};
use weirgate_model::{Bucket, Needs, Object, ObjectKey, SubuserAccess, User, UserId};
use weirgate_s3::{Code, EarlyReply, Error, Payload, Reply, Result, Site};

use crate::request::Named;
use crate::temp_url::Reach;
use crate::{Proof, Request, handlers, route};

/// The condition keys that mean in Swift what they mean in S3. The others are about S3's headers,
/// which have no effect here and so must meet no condition.
const SHARED_FACTS: [&str; 6] = [
    "aws:referer",
    "aws:requestedregion",
    "aws:securetransport",
    "aws:sourceip",
    "aws:useragent",
    "s3:tlsversion",
];

pub struct Call<'a> {
    /// What the gateway admits and bills, in either protocol.
    billed: weirgate_s3::Call<'a>,
    pub(crate) request: &'a Request,
    pub(crate) temp_url: Option<&'a Reach>,
}

/// Only [`Call::authorize`] makes one, and every handler takes one.
pub struct Authorized<'a>(&'a Call<'a>);

impl<'a> Call<'a> {
    pub async fn new(
        engine: &'a Arc<Engine>,
        site: &'a Site,
        request: &'a Request,
        proof: &'a Proof,
    ) -> Result<Self> {
        let (caller, operation, temp_url) = (&proof.caller, route::route(request), proof.temp_url.as_ref());
        let mut billed = weirgate_s3::Call::new(engine, site, request, caller, operation).await?;
        if request.target.container.is_some() && operation.needs() != Needs::SignIn {
            billed.bucket = match temp_url {
                Some(reach) => Some(reach.bucket.clone()),
                None => engine.buckets().bucket(&request.target.address(engine, caller).await?).await?,
            };
        }
        Ok(Self { billed, request, temp_url })
    }

    pub fn set_early_reply(&mut self, early_reply: Option<Box<EarlyReply>>) {
        self.billed.early_reply = early_reply;
    }

    /// Decides before the body is read.
    pub async fn authorize(&'a self) -> Result<Authorized<'a>> {
        let (operation, target) = (self.operation, &self.request.target);
        match operation.needs() {
            Needs::Nothing => {}
            Needs::SignIn => {
                let question = Question::new(self.caller, operation, None, self.engine.now());
                let address = match target.container {
                    Some(_) => Some(target.address(self.engine, self.caller).await?),
                    None => None,
                };
                let question =
                    Question { new_bucket: address.as_ref(), facts: &|key| self.fact(key), ..question };
                self.allowed(target.is_in_account_of(self.caller) && question.is_allowed())?;
            }
            Needs::OnObject(_) => {
                self.may_reach(self.enter(self.bucket.as_ref()).await?, self.key()?).await?
            }
            _ if operation == Operation::DeleteObject => {
                self.permit_deletion(self.enter(self.bucket.as_ref()).await?, self.key()?).await?
            }
            _ => {
                self.permit(operation, self.enter(self.bucket.as_ref()).await?, target.key.as_deref(), None)?
            }
        }
        if let Some(source) = &self.request.copy_source {
            self.may_reach(&*self.container(source).await?, key_of(source)?).await?;
        }
        Ok(Authorized(self))
    }

    /// A container other than the request's own.
    pub(crate) async fn container(&self, named: &Named) -> Result<Arc<Bucket>> {
        let bucket = self.engine.buckets().bucket(&named.address(self.engine, self.caller).await?).await?;
        self.enter(bucket.as_ref()).await.cloned()
    }

    /// The container exists, and its owner serves this caller.
    async fn enter<'b>(&self, bucket: Option<&'b Arc<Bucket>>) -> Result<&'b Arc<Bucket>> {
        // Without a token, a name is looked up outside the tenant that the client may have meant.
        self.allowed(bucket.is_some() || self.caller.user().is_some())?;
        let bucket = bucket.ok_or(NoSuchBucket)?;
        self.check_terms(bucket, "x-amz-expected-bucket-owner").await?;
        Ok(bucket)
    }

    /// The owner passes unseen. The handler checks again, against the version that it really uses.
    async fn may_reach(&self, bucket: &Bucket, key: &str) -> Result<()> {
        if self.caller.is(&bucket.owner) && !self.meets_policy(bucket) {
            return self.permit(GetObject, bucket, Some(key), None);
        }
        self.look_up(bucket, key).await.map(drop)
    }

    /// An object, if the caller may read it, or may know that there is none.
    pub(crate) async fn look_up(&self, bucket: &Bucket, key: &str) -> Result<Option<Object>> {
        let found = self.current(bucket, key).await?;
        if found.is_some() || !self.may_read(bucket, Sought::Listing { prefix: key }) {
            self.permit(GetObject, bucket, Some(key), found.as_ref())?;
        }
        Ok(found)
    }

    /// A policy may go by the tags of what is to be deleted.
    pub(crate) async fn permit_deletion(&self, bucket: &Bucket, key: &str) -> Result<()> {
        let found = if self.meets_policy(bucket) { self.current(bucket, key).await? } else { None };
        self.permit(Operation::DeleteObject, bucket, Some(key), found.as_ref())
    }

    /// For a change that leaves no earlier version to go back to.
    pub(crate) fn permit_destroying_version(&self, bucket: &Bucket, key: &str) -> Result<()> {
        let (question, action) =
            (self.question(Operation::DeleteObject, bucket), Operation::DeleteObject.action_on_version());
        self.allowed(
            Question { action, key: Some(key), facts: &|key| self.fact(key), ..question }.is_allowed(),
        )
    }

    /// An object, whoever asks.
    pub(crate) async fn current(&self, bucket: &Bucket, key: &str) -> Result<Option<Object>> {
        Ok(self.engine.objects().object(bucket, key, None).await?.filter(|object| !object.is_delete_marker()))
    }

    pub(crate) fn permit(
        &self,
        operation: Operation,
        bucket: &Bucket,
        key: Option<&str>,
        object: Option<&Object>,
    ) -> Result<()> {
        let question = self.question(operation, bucket);
        self.allowed(Question { key, object, facts: &|key| self.fact(key), ..question }.is_allowed())
    }

    pub(crate) fn may_read(&self, bucket: &Bucket, sought: Sought) -> bool {
        self.temp_url.is_none_or(|reach| reach.whole_account || reach.bucket.id == bucket.id)
            && self.billed.may_read(bucket, sought, &|key| self.fact(key))
    }

    /// Whether the caller may read whatever comes to lie under `prefix`. In doubt they may not.
    pub(crate) fn may_read_all(&self, bucket: &Bucket, prefix: &str) -> bool {
        let question = self.question(GetObject, bucket);
        Question { key: Some(prefix), is_prefix: true, facts: &|key| self.fact(key), ..question }.is_allowed()
    }

    /// Whether the caller has all of this user's rights, as whoever knows a temporary URL's key has.
    pub(crate) fn controls(&self, user: &UserId) -> bool {
        self.caller.is(user) && self.caller.identity().is_some_and(|who| who.access() == SubuserAccess::Full)
    }

    fn fact(&self, key: &str) -> Vec<String> {
        let listing = || (self.operation == ListObjects).then(|| handlers::Window::of(self.request).ok())?;
        let value = match key {
            "s3:prefix" => listing().map(|window| window.prefix),
            "s3:delimiter" => listing().map(|window| window.delimiter.to_owned()),
            "s3:max-keys" => listing().map(|window| window.limit.to_string()),
            "s3:if-none-match" => self.request.only_if_absent.then(|| "*".into()),
            _ if SHARED_FACTS.contains(&key) => return self.billed.fact(key),
            _ => None,
        };
        value.into_iter().collect()
    }

    pub(crate) fn allowed(&self, is_allowed: bool) -> Result<()> {
        match self.caller.user() {
            _ if is_allowed => Ok(()),
            Some(_) => Err(Error::denied()),
            None => Err(Code::AccessDenied.because("send an X-Auth-Token, which /auth gives")),
        }
    }

    pub(crate) fn user(&self) -> Result<&Arc<User>> {
        self.caller.user().ok_or_else(Error::denied)
    }

    pub(crate) fn bucket(&self) -> Result<&Arc<Bucket>> {
        Ok(self.bucket.as_ref().ok_or(NoSuchBucket)?)
    }

    pub(crate) fn key(&self) -> Result<&ObjectKey> {
        key_of(&self.request.target)
    }
}

pub fn key_of(named: &Named) -> Result<&ObjectKey> {
    Ok(named.key.as_ref().ok_or(NoSuchObject)?)
}

impl Authorized<'_> {
    pub async fn handle(&self, payload: &mut Payload) -> Result<Reply> {
        route::check_supported(self.request, self.operation)?;
        handlers::dispatch(self, payload).await
    }
}

impl<'a> Deref for Call<'a> {
    type Target = weirgate_s3::Call<'a>;

    fn deref(&self) -> &Self::Target {
        &self.billed
    }
}

impl<'a> Deref for Authorized<'a> {
    type Target = Call<'a>;

    fn deref(&self) -> &Call<'a> {
        self.0
    }
}
