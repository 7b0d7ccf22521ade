//! Whether a caller may use a route. The transaction of the call then keeps them within their reach.

use std::sync::Arc;

use weirgate_api::{Authorizer, Code, Context, ObjectRef, Result};
use weirgate_auth::Caller;
use weirgate_engine::Error::{NoSuchBucket, NoSuchObject, NoSuchVersion};
use weirgate_model::{Bucket, Needs, Operation};
use weirgate_runtime::{Access, Route, administrator};

use crate::Request;

/// Only [`authorize`] makes one.
pub struct Permit {
    pub(crate) bucket: Option<Arc<Bucket>>,
    /// The S3 operation that was allowed, on a route where the bucket or the object decides.
    pub(crate) permitted: Option<Operation>,
}

/// For a route of the management API, where neither a subuser nor temporary credentials have any right.
pub(crate) fn admits_to_management(route: &Route, method: &str, caller: &Caller) -> bool {
    let Some(user) = administrator(caller) else { return false };
    match route.access(method) {
        Ok(access) => access.admits(caller, |_| false) || admits_reseller(route, access, caller),
        // They are told that the handler is missing.
        Err(_) => user.system || user.is_reseller,
    }
}

fn admits_reseller(route: &Route, access: &Access, caller: &Caller) -> bool {
    route.manifest().resellers && access.admits_reseller(caller)
}

/// The context keeps its bucket only if that bucket let the caller in, since its owner then pays.
pub(crate) async fn authorize(context: &mut Context<'_>, request: &Request) -> Result<Permit> {
    let decision = decide(context, request).await;
    if !decision.as_ref().is_ok_and(|permit| permit.permitted.is_some()) {
        context.bucket = None;
    }
    decision
}

async fn decide(context: &Context<'_>, request: &Request) -> Result<Permit> {
    let denied = |access: &Access| {
        Code::AccessDenied.because(format!("Access Denied: this route's access is {access}"))
    };
    let caller = context.caller;
    if request.is_management() {
        let is_admitted = match request.route() {
            Some(route) => admits_to_management(route, request.method.as_str(), caller),
            None => administrator(caller).is_some_and(|user| user.system),
        };
        if !is_admitted {
            return Err(denied(request.access().unwrap_or(&Access::System)));
        }
        return Ok(Permit { bucket: None, permitted: None });
    }

    let access = request.access().map_err(|failure| {
        let is_unserved = failure.status().is_server_error();
        if is_unserved { Code::NotImplemented } else { Code::MethodNotAllowed }.because(failure.message)
    })?;
    let names_bucket = request.route().is_some_and(|route| route.is_on_bucket() || route.is_on_object());
    let bucket = context.bucket.clone().filter(|_| names_bucket);
    let permitted = request.asked_operation();
    if let Some(operation) = permitted.filter(|_| request.is_on_object()) {
        permit_on_object(context, operation).await?;
        return Ok(Permit { bucket, permitted });
    }
    if let Some(bucket) = &bucket {
        context.owner_of(bucket).await?;
    }
    let bucket_allows = |operation| {
        let authorizer = Authorizer::new(context, context);
        bucket.as_ref().is_some_and(|bucket| authorizer.permit_on_bucket(operation, bucket).is_ok())
    };
    let is_admitted = access.admits(caller, bucket_allows)
        || request.route().is_some_and(|route| admits_reseller(route, access, caller));
    if names_bucket && bucket.is_none() && (is_admitted || permitted.is_some()) {
        return Err(NoSuchBucket.into());
    }
    if is_admitted { Ok(Permit { bucket, permitted }) } else { Err(denied(access)) }
}

/// As in S3, so being a system user counts for nothing.
async fn permit_on_object(context: &Context<'_>, operation: Operation) -> Result<()> {
    let bucket = context.bucket()?;
    context.check_terms(bucket, "x-amz-expected-bucket-owner").await?;
    let authorizer = Authorizer::new(context, context);
    let key = context.request.key.as_deref().unwrap_or_default();
    let target = ObjectRef { bucket, key, version: context.request.version()? };
    match (operation, operation.needs()) {
        (Operation::DeleteObject, _) => authorizer.permit_deletion(target).await,
        (_, Needs::OnObject(_) | Needs::EitherOwner) => match authorizer.look_up(operation, target).await? {
            Some(found) if !found.is_delete_marker() => Ok(()),
            _ => Err(if target.version.is_some() { NoSuchVersion } else { NoSuchObject }.into()),
        },
        _ => authorizer.permit(operation, target, None),
    }
}
