//! GetSessionToken and GetCallerIdentity, in which callers stay who they are.

use weirgate_api::{AuthRules, Code, Context, Error, Result};
use weirgate_auth::{Credentials, Decision};
use weirgate_model::{Timestamp, bounds, mfa};

use crate::parameters::Parameters;
use crate::reply::Answer;

/// Any user may, unless a policy of theirs forbids it: the session can do nothing that they cannot.
pub async fn begin(context: &Context<'_>, parameters: Parameters<'_>) -> Result<Answer> {
    parameters.refuse(&["Policy", "Tags"])?;
    let caller = context.caller;
    let seconds = parameters.seconds(bounds::SESSION_SECONDS)?;
    if caller.lasting_key().is_none() {
        return Err(Code::AccessDenied.because("GetSessionToken needs a user's lasting key"));
    }
    let of_customer = caller.user().map(|user| format!("user/{}", user.id.name()));
    let resource = of_customer.or_else(|| Some(caller.iam_user()?.user.resource())).unwrap_or_default();
    let condition_keys = |key: &str| context.condition_key(key);
    let decision = caller.decision("sts:GetSessionToken", &resource, context.engine.now(), &condition_keys);
    if decision == Decision::Forbidden {
        return Err(Error::denied());
    }
    let mfa = spend_code(context, parameters).await?;
    Ok(Answer::Session(Credentials::issue(context.engine, caller, None, mfa, seconds).await?))
}

/// When the caller last showed a one-time code: in this request, or for the session that signs it.
pub async fn spend_code(context: &Context<'_>, parameters: Parameters<'_>) -> Result<Option<Timestamp>> {
    let Some((serial, code)) = parameters.one_time_code()? else {
        return Ok(context.caller.temporary().and_then(|session| session.mfa));
    };
    let user = context
        .caller
        .user()
        .ok_or_else(|| Code::AccessDenied.because("a role or an IAM user has no MFA token"))?;
    let code = mfa::Code::new(code).map_err(|why| Code::AccessDenied.because(why.0))?;
    context.engine.accounts().spend_mfa_code(&user.id, serial, code).await?;
    Ok(Some(context.engine.now()))
}

pub fn identify(context: &Context) -> Result<Answer> {
    let caller = context.caller;
    let ((customer, id), arn) =
        caller.account().zip(caller.id()).zip(caller.arn()).ok_or_else(Error::denied)?;
    Ok(Answer::Identity { id, arn, account: customer.account() })
}
