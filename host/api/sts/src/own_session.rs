//! GetSessionToken and GetCallerIdentity, in which callers stay who they are.

use weirgate_api::{AuthRules, Code, Context, Error, Result};
use weirgate_auth::{Credentials, Decision};
use weirgate_model::{Timestamp, bounds, iam, mfa};

use crate::parameters::Parameters;
use crate::reply::Answer;

/// Any user may, unless a policy of theirs forbids it: the session can do nothing that they cannot.
pub async fn begin(context: &Context<'_>, parameters: Parameters<'_>) -> Result<Answer> {
    parameters.refuse(&["Policy", "Tags"])?;
    let caller = context.caller;
    let seconds = parameters.seconds(bounds::SESSION_SECONDS)?;
    let user = caller.user().filter(|_| caller.temporary().is_none());
    let user =
        user.ok_or_else(|| Code::AccessDenied.because("GetSessionToken needs a user's lasting key"))?;
    let resource = format!("user/{}", user.id.name());
    let condition_keys = |key: &str| context.condition_key(key);
    let decision = caller.decision(
        "sts:GetSessionToken",
        caller.tenant(),
        &resource,
        context.engine.now(),
        &condition_keys,
    );
    if decision == Decision::Forbidden {
        return Err(Error::denied());
    }
    let mfa = spend_code(context, parameters).await?;
    Ok(Answer::Session(Credentials::issue(context.engine, caller, None, mfa, seconds)?))
}

/// When the caller last showed a one-time code: in this request, or for the session that signs it.
pub async fn spend_code(context: &Context<'_>, parameters: Parameters<'_>) -> Result<Option<Timestamp>> {
    let Some((serial, code)) = parameters.one_time_code()? else {
        return Ok(context.caller.temporary().and_then(|session| session.mfa));
    };
    let user = context.caller.user().ok_or_else(|| Code::AccessDenied.because("a role has no MFA token"))?;
    let code = mfa::Code::new(code).map_err(|why| Code::AccessDenied.because(why.0))?;
    context.engine.accounts().spend_mfa_code(&user.id, serial, code).await?;
    Ok(Some(context.engine.now()))
}

pub fn identify(context: &Context) -> Result<Answer> {
    let user = context.caller.account().ok_or_else(Error::denied)?;
    let (id, arn) = match context.caller.role() {
        Some(role) => (role.id(), role.arn()),
        None => (user.id.to_string(), iam::user_arn(&user.id)),
    };
    Ok(Answer::Identity { id, arn, tenant: user.id.tenant().into() })
}
