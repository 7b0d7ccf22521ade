//! GetSessionToken and GetCallerIdentity, in which callers stay who they are.

use weirgate_auth::{Credentials, Verdict};
use weirgate_model::{Timestamp, bounds, iam, mfa};
use weirgate_s3::{Call, Code, Error, Result};

use crate::parameters::Parameters;
use crate::reply::Answer;

/// Any user may, unless a policy of theirs forbids it: the session can do nothing that they cannot.
pub async fn begin(call: &Call<'_>, parameters: Parameters<'_>) -> Result<Answer> {
    parameters.refuse(&["Policy", "Tags"])?;
    let (caller, seconds) = (call.caller, parameters.seconds(bounds::SESSION_SECONDS)?);
    let user = caller.user().filter(|_| caller.temporary().is_none());
    let user =
        user.ok_or_else(|| Code::AccessDenied.because("GetSessionToken needs a user's lasting key"))?;
    let (resource, facts) = (format!("user/{}", user.id.name()), |key: &str| call.fact(key));
    let verdict =
        caller.verdict("sts:GetSessionToken", caller.tenant(), &resource, call.engine.now(), &facts);
    if verdict == Verdict::Forbidden {
        return Err(Error::denied());
    }
    let mfa = spend_code(call, parameters).await?;
    Ok(Answer::Session(Credentials::issue(call.engine, caller, None, mfa, seconds)?))
}

/// When the caller last showed a one-time code: in this request, or for the session that signs it.
pub async fn spend_code(call: &Call<'_>, parameters: Parameters<'_>) -> Result<Option<Timestamp>> {
    let Some((serial, code)) = parameters.one_time_code()? else {
        return Ok(call.caller.temporary().and_then(|session| session.mfa));
    };
    let user = call.caller.user().ok_or_else(|| Code::AccessDenied.because("a role has no MFA token"))?;
    let code = mfa::Code::new(code).map_err(|why| Code::AccessDenied.because(why.0))?;
    call.engine.accounts().spend_mfa_code(&user.id, serial, code).await?;
    Ok(Some(call.engine.now()))
}

pub fn identify(call: &Call) -> Result<Answer> {
    let user = call.caller.account().ok_or_else(Error::denied)?;
    let (id, arn) = match call.caller.role() {
        Some(role) => (role.id(), role.arn()),
        None => (user.id.to_string(), iam::user_arn(&user.id)),
    };
    Ok(Answer::Identity { id, arn, tenant: user.id.tenant().into() })
}
