//! What the actions answer, as XML.

use weirgate_api::Reply;
use weirgate_api::xml::Xml;
use weirgate_auth::{AssumedRole, Credentials};
use weirgate_model::bounds;

const NAMESPACE: &str = r#" xmlns="https://sts.amazonaws.com/doc/2011-06-15/""#;

pub enum Answer {
    Session(Credentials),
    Role(Credentials, Box<AssumedRole>),
    Identity { id: String, arn: String, account: String },
}

impl Answer {
    pub fn render(&self, request_id: &str) -> Reply {
        let (response, result) = match self {
            Self::Session(_) => ("GetSessionTokenResponse", "GetSessionTokenResult"),
            Self::Role(_, role) if role.grant.federation.is_some() => {
                ("AssumeRoleWithWebIdentityResponse", "AssumeRoleWithWebIdentityResult")
            }
            Self::Role(..) => ("AssumeRoleResponse", "AssumeRoleResult"),
            Self::Identity { .. } => ("GetCallerIdentityResponse", "GetCallerIdentityResult"),
        };
        let mut xml = Xml::start(response, NAMESPACE);
        xml.group(result, |xml| match self {
            Self::Session(credentials) => write_credentials(xml, credentials),
            Self::Role(credentials, role) => write_role(xml, credentials, role),
            Self::Identity { id, arn, account } => {
                xml.text("Arn", arn).text("UserId", id).text("Account", account);
            }
        });
        xml.group("ResponseMetadata", |xml| _ = xml.text("RequestId", request_id));
        let mut reply = xml.into_reply();
        reply.headers_mut().insert(http::header::CACHE_CONTROL, http::HeaderValue::from_static("no-store"));
        reply
    }
}

fn write_credentials(xml: &mut Xml, credentials: &Credentials) {
    xml.group("Credentials", |xml| {
        xml.text("AccessKeyId", &credentials.access_key)
            .text("SecretAccessKey", credentials.secret_key.expose())
            .text("SessionToken", credentials.token.expose())
            .time("Expiration", credentials.expires);
    });
}

fn write_role(xml: &mut Xml, credentials: &Credentials, role: &AssumedRole) {
    write_credentials(xml, credentials);
    xml.group("AssumedRoleUser", |xml| _ = xml.text("Arn", &role.arn()).text("AssumedRoleId", &role.id()));
    // The share of a token's room that is used, in per cent.
    xml.value("PackedPolicySize", 100 * credentials.token.expose().len() / bounds::SESSION_TOKEN_BYTES);
    if let Some(federation) = &role.grant.federation {
        xml.text("SubjectFromWebIdentityToken", &federation.subject)
            .text("Audience", &federation.audience)
            .optional("Provider", role.grant.provider_arn(role.owner.id.tenant()));
    }
}
