//! What every protocol knows about a request once its caller and its bucket have been found.

use std::sync::atomic::AtomicBool;
use std::sync::{Arc, OnceLock};

use weirgate_auth::policy::Conditions;
use weirgate_auth::{AuthRequest, Caller};
use weirgate_engine::Engine;
use weirgate_engine::Error::NoSuchBucket;
use weirgate_model::changes::{RequestNotes, Sender};
use weirgate_model::outbox::{ChangeContext, Means};
use weirgate_model::{Bucket, LimitClass, Operation, User, UserId};

use crate::reply::ReplyExt;
use crate::{Code, EarlyReply, Error, Reply, Request, Result, Site, allowed};

/// A header with one of these in its name holds a credential or an encryption key.
const SECRET_WORDS: [&str; 7] =
    ["authorization", "cookie", "credential", "mfa", "signature", "token", "-key"];

pub struct Context<'a> {
    pub engine: &'a Arc<Engine>,
    pub site: &'a Site,
    pub request: &'a Request,
    pub caller: &'a Caller,
    pub operation: Operation,
    /// The bucket that the request names, if it exists.
    pub bucket: Option<Arc<Bucket>>,
    /// Set if the connection can take a reply's head before its body is known.
    pub early_reply: Option<Box<EarlyReply>>,
    /// For the logs. A read has none, unless its bucket has server access logging.
    pub notes: Option<Arc<RequestNotes>>,
    /// For an anonymous request of a web page: whether a policy's condition has let it in.
    pub(crate) let_in_by_condition: Option<Arc<AtomicBool>>,
    /// The owners of the bucket and of a copy's source, where those are not the caller's customer.
    owners: [OnceLock<Arc<User>>; 2],
}

impl<'a> Context<'a> {
    pub fn new(
        engine: &'a Arc<Engine>,
        site: &'a Site,
        request: &'a Request,
        caller: &'a Caller,
        operation: Operation,
        bucket: Option<Arc<Bucket>>,
    ) -> Self {
        let is_from_page = matches!(caller, Caller::Anonymous) && request.header("origin").is_some();
        let let_in_by_condition = is_from_page.then(Arc::default);
        Self {
            engine,
            site,
            request,
            caller,
            operation,
            bucket,
            early_reply: None,
            notes: None,
            let_in_by_condition,
            owners: Default::default(),
        }
    }

    pub fn bucket(&self) -> Result<&Arc<Bucket>> {
        Ok(self.bucket.as_ref().ok_or(NoSuchBucket)?)
    }

    /// Who pays for what this request does in `bucket`: its owner, unless it has its requesters pay.
    pub fn payer_in<'b>(&'b self, bucket: &'b Bucket) -> Option<&'b UserId> {
        if bucket.requester_pays { self.caller.account().map(|user| &user.id) } else { Some(&bucket.owner) }
    }

    /// Whether the caller, and not the bucket's owner, pays for this request.
    pub fn requester_pays(&self) -> bool {
        self.bucket.as_ref().is_some_and(|bucket| self.pays_for_owner(bucket))
    }

    /// Tells a requester who pays that they have been charged.
    pub fn mark_if_charged(&self, reply: &mut Reply) {
        if self.requester_pays() {
            reply.set("x-amz-request-charged", "requester");
        }
    }

    pub(crate) fn pays_for_owner(&self, bucket: &Bucket) -> bool {
        self.payer_in(bucket) != Some(&bucket.owner)
    }

    /// Checks that the bucket's owner is active and is the one named in the header `expected_owner`,
    /// and that a caller who has to pay has agreed to.
    pub async fn check_terms(&self, bucket: &Bucket, expected_owner: &str) -> Result<()> {
        // Nobody pays for the bucket of a suspended or deleted user, so it serves nobody.
        let owner = self.owner_of(bucket).await?.ok_or_else(Error::denied)?;
        if self.engine.accounts().is_suspended(&owner).await? {
            return Err(Code::UserSuspended.because("the bucket's owner is suspended"));
        }
        let is_owner = |id| id == owner.id.as_str() || id == owner.account();
        allowed(self.request.header(expected_owner).is_none_or(is_owner))?;
        let agrees = || {
            self.request
                .header("x-amz-request-payer")
                .is_some_and(|who| who.eq_ignore_ascii_case("requester"))
        };
        let must_pay = self.pays_for_owner(bucket) && self.operation != Operation::Preflight;
        if must_pay && !(self.caller.account().is_some() && agrees()) {
            return Err(Code::AccessDenied.because(
                "the requester pays in this bucket: sign, and send x-amz-request-payer: requester",
            ));
        }
        Ok(())
    }

    /// The bucket's owner, whom [`Context::auth_request`] then knows too. `None` if they have been deleted.
    pub async fn owner_of(&self, bucket: &Bucket) -> Result<Option<Arc<User>>> {
        if self.caller.has_account(&bucket.owner) {
            return Ok(self.caller.account().cloned());
        }
        let Some(owner) = self.engine.accounts().user(&bucket.owner).await? else { return Ok(None) };
        self.owners.iter().find(|slot| slot.get_or_init(|| owner.clone()).id == owner.id);
        Ok(Some(owner))
    }

    /// The start of every authorisation request about a bucket.
    pub fn auth_request<'q>(&'q self, operation: Operation, bucket: &'q Bucket) -> AuthRequest<'q> {
        let owner = self.owners.iter().filter_map(OnceLock::get).find(|owner| owner.id == bucket.owner);
        let auth_request = AuthRequest {
            owner: owner.map(Arc::as_ref),
            ..AuthRequest::new(self.caller, operation, Some(bucket), self.engine.now())
        };
        match self.let_in_by_condition.as_deref() {
            // The CORS rules of one bucket must not open another, as the source of a copy or of segments.
            Some(_) if self.bucket.as_ref().is_none_or(|own| own.id != bucket.id) => {
                AuthRequest { conditions: Conditions::Distrusted, ..auth_request }
            }
            let_in_by_condition => AuthRequest { let_in_by_condition, ..auth_request },
        }
    }

    /// The request copies this object, which its own bucket's log has to show.
    pub fn note_copy(&self, bucket: &Bucket, key: &str) {
        if let Some((notes, source)) = self.notes.as_ref().zip(bucket.log_source()) {
            notes.copied.get_or_init(|| (source, key.into()));
        }
    }

    /// Keeps what a guard is told of this request, if it may make a version and some guard is on.
    pub async fn note_sender(&self) -> Result<()> {
        let Some(notes) = self.notes.as_ref().filter(|_| self.operation.class() == LimitClass::Put) else {
            return Ok(());
        };
        if self.engine.triggers().subscriptions().await?.is_some_and(|all| all.any(|each| each.is_guard)) {
            let is_secret = |name: &str| SECRET_WORDS.iter().any(|word| name.contains(word));
            let shown = self.request.headers.iter().filter(|(name, _)| !is_secret(name.as_str()));
            let headers = shown
                .map(|(name, value)| (name.to_string(), String::from_utf8_lossy(value.as_bytes()).into()));
            notes
                .sender
                .get_or_init(|| Box::new(Sender { arn: self.caller.arn(), headers: headers.collect() }));
        }
        Ok(())
    }

    /// What the engine is told about the request behind a change.
    pub fn change_context(&self) -> ChangeContext {
        ChangeContext {
            means: match self.operation {
                Operation::PostObject => Means::Form,
                Operation::CopyObject => Means::Copy,
                _ => Means::Direct,
            },
            user: self.caller.account().map(|user| user.id.clone()),
            parent: self.caller.temporary().and_then(|session| session.parent().cloned()),
            address: Some(self.request.peer.address),
            request_id: Some(self.request.id.clone()),
            replica_of: None,
            amendment: None,
            notes: self.notes.clone(),
            job: None,
            plugins: Vec::new(),
        }
    }
}
