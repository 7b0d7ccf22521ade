//! AssumeRole and AssumeRoleWithWebIdentity.

use std::sync::Arc;

use weirgate_api::{AuthRules, Code, Context, Error, Result};
use weirgate_auth::policy::{ConditionKeys, Conditions};
use weirgate_auth::{AssumedRole, Credentials, TrustRequest};
use weirgate_integrations::oidc::{self, KeySets};
use weirgate_model::iam::{Federation, PrincipalTags, Provider, Role, RoleGrant, UserRef};
use weirgate_model::{SubuserAccess, Timestamp, bounds};

use crate::own_session::spend_code;
use crate::parameters::Parameters;
use crate::reply::Answer;
use crate::web_identity;

pub async fn with_key(context: &Context<'_>, parameters: Parameters<'_>) -> Result<Answer> {
    let requested = SessionRequest::read(parameters, parameters.tags()?)?;
    let external_id = parameters.optional("ExternalId", 2, bounds::EXTERNAL_ID_BYTES)?;
    // A role would lift the key's restriction.
    if context.caller.identity().is_some_and(|identity| identity.access() != SubuserAccess::Full) {
        return Err(Code::AccessDenied.because("a subuser needs full access to assume a role"));
    }
    let role = requested.find_role(context).await?;
    let mfa = spend_code(context, parameters).await?;
    let condition_keys = &|key: &str| {
        let value = match key {
            "sts:externalid" => external_id.map(Into::into),
            "aws:multifactorauthpresent" => mfa.map(|_| "true".into()),
            "aws:multifactorauthage" => {
                mfa.map(|shown| context.engine.now().seconds().saturating_sub(shown.seconds()).to_string())
            }
            _ => None,
        };
        Vec::from_iter(value)
    };
    requested.check_trust(context, &role, "sts:AssumeRole", None, condition_keys)?;
    requested.grant(context, role, None, mfa).await
}

pub async fn with_token(
    context: &Context<'_>,
    parameters: Parameters<'_>,
    key_sets: &KeySets,
) -> Result<Answer> {
    parameters.refuse(&["Tags", "ExternalId", "SerialNumber", "TokenCode"])?;
    let requested = SessionRequest::read(parameters, PrincipalTags::default())?;
    let token = parameters.required("WebIdentityToken", 4, bounds::WEB_TOKEN_BYTES)?;
    let stated = parameters.optional("ProviderId", 4, bounds::ARN_BYTES)?;
    let role = requested.find_role(context).await?;
    let proven = oidc::verify(context.engine, key_sets, &role.owner, token, stated)
        .await
        .map_err(web_identity::refusal)?;
    let requested =
        SessionRequest { tags: proven.session_tags().map_err(web_identity::refusal)?, ..requested };
    let action = "sts:AssumeRoleWithWebIdentity";
    requested.check_trust(context, &role, action, Some(&proven.provider), &|key| {
        web_identity::condition_values(&proven, key)
    })?;
    let account = Some(proven.provider.namespace.clone()).filter(|account| account != role.owner.id.tenant());
    requested.grant(context, role, Some(Federation { account, ..proven.federation() }), None).await
}

/// The session that is asked for.
struct SessionRequest<'a> {
    parameters: Parameters<'a>,
    account: &'a str,
    path_and_name: &'a str,
    session_name: &'a str,
    policy: Option<Arc<str>>,
    tags: PrincipalTags,
}

impl<'a> SessionRequest<'a> {
    fn read(parameters: Parameters<'a>, tags: PrincipalTags) -> Result<Self> {
        let (account, path_and_name) = parameters.role()?;
        let session_name = parameters.session_name()?;
        parameters.seconds(bounds::SESSION_SECONDS)?;
        Ok(Self { parameters, account, path_and_name, session_name, policy: parameters.policy()?, tags })
    }

    async fn find_role(&self, context: &Context<'_>) -> Result<Arc<Role>> {
        let name = self.path_and_name.rsplit('/').next().unwrap_or_default();
        let resource = format!("role/{}", self.path_and_name);
        let role = context.engine.accounts().role(self.account, name).await?;
        role.filter(|role| role.resource().eq_ignore_ascii_case(&resource)).ok_or_else(not_trusted)
    }

    fn check_trust(
        &self,
        context: &Context,
        role: &Role,
        action: &str,
        provider: Option<&Provider>,
        of_proof: &ConditionKeys,
    ) -> Result<()> {
        let condition_keys = &|key: &str| match (key, context.condition_key(key)) {
            ("sts:rolesessionname", _) => vec![self.session_name.to_owned()],
            (_, none) if none.is_empty() => of_proof(key),
            (_, values) => values,
        };
        let caller = context.caller;
        let tags = &self.tags;
        let now = context.engine.now();
        let conditions = Conditions::AsWritten;
        let auth_request =
            TrustRequest { caller, provider, conditions, action, role, tags, now, condition_keys };
        if !auth_request.is_allowed() {
            return Err(not_trusted());
        }
        if provider.is_some_and(|provider| provider.client_ids.is_empty())
            && !(TrustRequest { conditions: Conditions::Required, ..auth_request }).is_allowed()
        {
            return Err(Code::AccessDenied.because(
                "the role would take a token of any application; give the provider client ids, or the trust \
                 policy a condition",
            ));
        }
        if !tags.is_empty() && !(TrustRequest { action: "sts:TagSession", ..auth_request }).is_allowed() {
            return Err(
                Code::AccessDenied.because("session tags need sts:TagSession in the role's trust policy")
            );
        }
        Ok(())
    }

    async fn grant(
        self,
        context: &Context<'_>,
        role: Arc<Role>,
        federation: Option<Federation>,
        mfa: Option<Timestamp>,
    ) -> Result<Answer> {
        let is_chained = context.caller.role().is_some();
        let most = if is_chained { bounds::USUAL_SESSION_SECONDS } else { role.max_session_seconds };
        let seconds = self.parameters.seconds(most)?;
        let owner = context.engine.accounts().user(&role.owner.id).await?;
        let is_active = context.engine.accounts().is_active(&role.owner.id).await?;
        let owner = owner.filter(|owner| UserRef::to(owner) == role.owner && is_active);
        owner.ok_or_else(|| Code::AccessDenied.because("the role's owner is suspended or deleted"))?;
        let grant = RoleGrant {
            namespace: role.namespace().into(),
            role_name: role.name.clone(),
            role_id: role.id.clone(),
            session_name: self.session_name.into(),
            policy: self.policy,
            tags: self.tags,
            federation,
        };
        let credentials =
            Credentials::issue(context.engine, context.caller, Some(grant.clone()), mfa, seconds).await?;
        if credentials.token.expose().len() > bounds::SESSION_TOKEN_BYTES {
            let most = bounds::SESSION_TOKEN_BYTES;
            return Err(Code::PackedPolicyTooLarge
                .because(format!("the session's policy and tags do not fit in a token of {most} bytes")));
        }
        Ok(Answer::Role(credentials, AssumedRole::load(context.engine, grant).await?))
    }
}

/// It does not tell a stranger which roles there are.
fn not_trusted() -> Error {
    Code::AccessDenied.because("there is no such role, or the policies do not let this caller assume it")
}
