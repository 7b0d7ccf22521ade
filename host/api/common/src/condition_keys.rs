//! The condition keys that a policy learns from the connection, and from the head of a request
//! that is signed as AWS's are.

use std::borrow::Cow;
use std::collections::HashMap;

use weirgate_auth::{date, query};
use weirgate_model::Operation::*;

use crate::{AuthRules, Context, Request, TlsVersion};

/// The header whose value a key such as `s3:x-amz-acl` or `s3:object-lock-mode` stands for.
pub fn header_of_key(key: &str) -> Option<Cow<'_, str>> {
    match key.split_once('/').map_or(key, |(name, _)| name).strip_prefix("s3:")? {
        name if name.starts_with("x-amz-") => Some(name.into()),
        name if name.starts_with("object-lock-") => Some(format!("x-amz-{name}").into()),
        _ => None,
    }
}

/// A header as a condition sees it. Only the grant headers may be repeated.
pub fn stated_header(request: &Request, name: &str) -> Option<String> {
    if name.starts_with("x-amz-grant-") { request.list(name) } else { request.header(name).map(Into::into) }
}

impl AuthRules for Context<'_> {
    fn condition_key(&self, key: &str) -> Vec<String> {
        let request = self.request;
        let parameter = |name| request.query.get(name).map(str::to_owned);
        let header = |name: &str| stated_header(request, name);
        let value = match key.split_once('/').map_or(key, |(name, _)| name) {
            "aws:sourceip" => Some(request.peer.address.to_string()),
            "aws:securetransport" => Some(request.peer.tls.is_some().to_string()),
            "s3:tlsversion" => request.peer.tls.map(|version| match version {
                TlsVersion::V1_2 => "1.2".into(),
                TlsVersion::V1_3 => "1.3".into(),
            }),
            // Whoever holds a presigned URL could add the header.
            "s3:x-amz-content-sha256" if request.query.has("X-Amz-Signature") => {
                Some("UNSIGNED-PAYLOAD".into())
            }
            "aws:requestedregion" => Some(self.site.region.clone()),
            "aws:referer" => header("referer"),
            "aws:useragent" => header("user-agent"),
            "s3:prefix" => parameter("prefix"),
            "s3:delimiter" => parameter("delimiter"),
            "s3:max-keys" => parameter("max-keys").map(|count| count.trim().into()),
            "s3:if-match" => header("if-match"),
            "s3:if-none-match" => header("if-none-match"),
            "s3:objectcreationoperation" => match self.operation {
                PutObject | PostObject | CopyObject | CompleteMultipartUpload => Some("true".into()),
                CreateMultipartUpload | UploadPart | UploadPartCopy => Some("false".into()),
                _ => None,
            },
            "s3:authtype" => signing(request).map(|(kind, _)| kind.into()),
            "s3:signatureversion" => {
                signing(request).map(|(_, v4)| if v4 { "AWS4-HMAC-SHA256" } else { "AWS" }.into())
            }
            "s3:signatureage" => self.signature_age().map(|milliseconds| milliseconds.to_string()),
            "s3:x-amz-copy-source" => self.source_name(),
            name => header_of_key(name).and_then(|name| header(&name)),
        };
        value.into_iter().collect()
    }
}

impl Context<'_> {
    /// The keys that any request has, whatever it is about.
    pub fn connection_keys(&self) -> HashMap<&'static str, Vec<String>> {
        let keys =
            ["aws:sourceip", "aws:securetransport", "aws:requestedregion", "aws:referer", "aws:useragent"];
        keys.into_iter().map(|key| (key, self.condition_key(key))).collect()
    }

    /// A URL or a form of version 2 does not say when it was signed.
    fn signature_age(&self) -> Option<u64> {
        let date = match signing(self.request)? {
            ("REST-HEADER", _) => self.request.header("x-amz-date").or(self.request.header("date")),
            (_, v4) => self.request.header("x-amz-date").filter(|_| v4),
        };
        Some(self.engine.now().micros().saturating_sub(date::parse(date?)?.micros()) / 1000)
    }

    /// A condition sees a copy's source in one spelling, whichever the request used.
    fn source_name(&self) -> Option<String> {
        let source = query::decode(self.request.header("x-amz-copy-source")?).ok()?;
        let source = source.trim_start_matches('/');
        let in_own_tenant = source.strip_prefix(self.caller.tenant()).and_then(|rest| rest.strip_prefix(':'));
        Some(in_own_tenant.unwrap_or(source).into())
    }
}

/// How the request is signed, and whether with version 4.
pub fn signing(request: &Request) -> Option<(&'static str, bool)> {
    match (&request.form, request.header("authorization")) {
        (Some(fields), _) if fields.contains_key("policy") => {
            Some(("POST", fields.contains_key("x-amz-credential")))
        }
        (_, Some(header)) => Some(("REST-HEADER", header.starts_with("AWS4"))),
        (_, None) => {
            let v4 = request.query.has("X-Amz-Signature");
            (v4 || request.query.has("AWSAccessKeyId")).then_some(("REST-QUERY-STRING", v4))
        }
    }
}
