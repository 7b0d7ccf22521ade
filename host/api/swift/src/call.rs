//! What a Swift request is about, and the check that stands between it and its handler.

use std::ops::Deref;
use std::sync::Arc;

use weirgate_api::{AuthRules, Authorizer, Code, Context, Error, ObjectRef, Result};
use weirgate_auth::AuthRequest;
use weirgate_engine::Error::{NoSuchBucket, NoSuchObject};
use weirgate_model::Operation::{self, *};
use weirgate_model::{Bucket, Needs, Object, ObjectKey, SubuserAccess, User, UserId};

use crate::Request;
use crate::request::Named;
use crate::window::Window;

/// The condition keys that mean in Swift what they mean in S3. The others are about S3's headers,
/// which have no effect here and so must meet no condition.
const SHARED_KEYS: [&str; 6] = [
    "aws:referer",
    "aws:requestedregion",
    "aws:securetransport",
    "aws:sourceip",
    "aws:useragent",
    "s3:tlsversion",
];

pub struct Call<'a> {
    pub context: &'a Context<'a>,
    pub request: &'a Request,
}

/// Only [`Call::authorize`] makes one.
pub struct Permit(());

/// A call that has been authorised. Every handler takes one.
pub struct Authorized<'a>(Call<'a>);

impl Call<'_> {
    pub async fn authorize(&self) -> Result<Permit> {
        let authorizer = self.authorizer();
        let target = &self.request.target;
        match self.operation.needs() {
            Needs::Nothing => {}
            Needs::SignIn => {
                let address = match target.container {
                    Some(_) => Some(target.address(self.engine, self.caller).await?),
                    None => None,
                };
                authorizer.require(target.is_in_account_of(self.caller))?;
                authorizer.permit_on_account(address.as_ref())?;
            }
            needs => {
                let bucket = self.enter(self.bucket.as_ref()).await?;
                let object = || self.key().map(|key| ObjectRef::current(bucket, key));
                match needs {
                    Needs::OnObject(_) => authorizer.permit_on_stored(GetObject, object()?).await?,
                    _ if self.operation == DeleteObject => authorizer.permit_deletion(object()?).await?,
                    _ => self.permit(self.operation, bucket, target.key.as_deref(), None)?,
                }
            }
        }
        if let Some(source) = &self.request.copy_source {
            let bucket = self.container(source).await?;
            authorizer.permit_on_stored(GetObject, ObjectRef::current(&bucket, key_of(source)?)).await?;
            self.note_copy(&bucket, key_of(source)?);
        }
        Ok(Permit(()))
    }

    pub(crate) fn authorizer(&self) -> Authorizer<'_> {
        Authorizer::new(self.context, self)
    }

    /// A container other than the request's own.
    pub(crate) async fn container(&self, named: &Named) -> Result<Arc<Bucket>> {
        let bucket = self.engine.buckets().bucket(&named.address(self.engine, self.caller).await?).await?;
        self.enter(bucket.as_ref()).await.cloned()
    }

    /// The container exists, and its owner serves this caller.
    async fn enter<'b>(&self, bucket: Option<&'b Arc<Bucket>>) -> Result<&'b Arc<Bucket>> {
        // Without a token, a name is looked up outside the tenant that the client may have meant.
        self.authorizer().require(bucket.is_some() || self.caller.user().is_some())?;
        let bucket = bucket.ok_or(NoSuchBucket)?;
        self.check_terms(bucket, "x-amz-expected-bucket-owner").await?;
        Ok(bucket)
    }

    /// An object, if the caller may read it, or may know that there is none.
    pub(crate) async fn look_up(&self, bucket: &Bucket, key: &str) -> Result<Option<Object>> {
        let found = self.authorizer().look_up(GetObject, ObjectRef::current(bucket, key)).await?;
        Ok(found.filter(|object| !object.is_delete_marker()))
    }

    /// For a change that leaves no earlier version to go back to.
    pub(crate) fn permit_destroying_version(&self, bucket: &Bucket, key: &str) -> Result<()> {
        let authorizer = self.authorizer();
        authorizer.require(authorizer.ask(
            DeleteObject,
            ObjectRef::current(bucket, key),
            None,
            |auth_request| {
                AuthRequest { action: DeleteObject.action_on_version(), ..auth_request }.is_allowed()
            },
        ))
    }

    /// An object, whoever asks.
    pub(crate) async fn current(&self, bucket: &Bucket, key: &str) -> Result<Option<Object>> {
        Ok(self.engine.objects().object(bucket, key, None).await?.filter(|object| !object.is_delete_marker()))
    }

    /// Without a key, it is about the container.
    pub(crate) fn permit(
        &self,
        operation: Operation,
        bucket: &Bucket,
        key: Option<&str>,
        object: Option<&Object>,
    ) -> Result<()> {
        match key {
            Some(key) => self.authorizer().permit(operation, ObjectRef::current(bucket, key), object),
            None => self.authorizer().permit_on_bucket(operation, bucket),
        }
    }

    /// Whether the caller may read whatever comes to lie under `prefix`. In doubt they may not.
    pub(crate) fn may_read_all(&self, bucket: &Bucket, prefix: &str) -> bool {
        self.authorizer().ask(GetObject, ObjectRef::current(bucket, prefix), None, |auth_request| {
            AuthRequest { is_prefix: true, ..auth_request }.is_allowed()
        })
    }

    /// Whether the caller has all of this user's rights, as whoever knows a temporary URL's key has.
    pub(crate) fn controls(&self, user: &UserId) -> bool {
        self.caller.is(user) && self.caller.identity().is_some_and(|who| who.access() == SubuserAccess::Full)
    }

    pub(crate) fn user(&self) -> Result<&Arc<User>> {
        self.caller.user().ok_or_else(Error::denied)
    }

    pub(crate) fn key(&self) -> Result<&ObjectKey> {
        key_of(&self.request.target)
    }
}

impl AuthRules for Call<'_> {
    fn condition_key(&self, key: &str) -> Vec<String> {
        let listing = || (self.operation == ListObjects).then(|| Window::of(self.request).ok())?;
        let value = match key {
            "s3:prefix" => listing().map(|window| window.prefix),
            "s3:delimiter" => listing().map(|window| window.delimiter.to_owned()),
            "s3:max-keys" => listing().map(|window| window.limit.to_string()),
            "s3:if-none-match" => self.request.only_if_absent.then(|| "*".into()),
            _ if SHARED_KEYS.contains(&key) => return self.context.condition_key(key),
            _ => None,
        };
        value.into_iter().collect()
    }

    fn denied(&self) -> Error {
        match self.caller.user() {
            Some(_) => Error::denied(),
            None => Code::AccessDenied.because("send an X-Auth-Token, which /auth gives"),
        }
    }

    fn tells_readers_of_absence(&self) -> bool {
        true
    }

    fn reaches_segments_in(&self, bucket: &Bucket) -> bool {
        self.request.temp_url.as_ref().is_none_or(|scope| scope.whole_account || scope.bucket.id == bucket.id)
    }
}

pub fn key_of(named: &Named) -> Result<&ObjectKey> {
    Ok(named.key.as_ref().ok_or(NoSuchObject)?)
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
