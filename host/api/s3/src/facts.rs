//! The condition keys that a policy learns from an S3 request. Each must say what the handler will
//! really do, or a condition could be met with one value while another takes effect.

use std::collections::{BTreeMap, HashMap};

use weirgate_auth::{date, query};
use weirgate_model::Operation::*;
use weirgate_model::Tags;

use crate::handlers::tagging;
use crate::{Call, Request, TlsVersion};

/// The headers that describe a new object. A multipart upload states them once, at its start.
const TERMS: [&str; 14] = [
    "x-amz-acl",
    "x-amz-grant-full-control",
    "x-amz-grant-read",
    "x-amz-grant-read-acp",
    "x-amz-grant-write",
    "x-amz-grant-write-acp",
    "x-amz-object-lock-legal-hold",
    "x-amz-object-lock-mode",
    "x-amz-object-lock-retain-until-date",
    "x-amz-server-side-encryption",
    "x-amz-server-side-encryption-aws-kms-key-id",
    "x-amz-server-side-encryption-customer-algorithm",
    "x-amz-storage-class",
    "x-amz-website-redirect-location",
];

/// What a request says of the object that it begins, for the upload to remember.
pub fn terms(request: &Request) -> BTreeMap<String, String> {
    TERMS.into_iter().filter_map(|name| Some((name.into(), stated(request, name)?))).collect()
}

fn stated(request: &Request, name: &str) -> Option<String> {
    if name.starts_with("x-amz-grant-") { request.list(name) } else { request.header(name).map(Into::into) }
}

impl Call<'_> {
    /// The keys that any request has, whatever it is about.
    pub fn facts_of_connection(&self) -> HashMap<&'static str, Vec<String>> {
        let keys =
            ["aws:sourceip", "aws:securetransport", "aws:requestedregion", "aws:referer", "aws:useragent"];
        keys.into_iter().map(|key| (key, self.fact(key))).collect()
    }

    pub fn fact(&self, key: &str) -> Vec<String> {
        let request = self.request;
        let parameter = |name| request.query.get(name).map(str::to_owned);
        let value = match key.split_once('/').unwrap_or((key, "")) {
            ("aws:sourceip", _) => Some(request.peer.address.to_string()),
            ("aws:securetransport", _) => Some(request.peer.tls.is_some().to_string()),
            ("s3:tlsversion", _) => request.peer.tls.map(|version| match version {
                TlsVersion::V1_2 => "1.2".into(),
                TlsVersion::V1_3 => "1.3".into(),
            }),
            ("s3:locationconstraint", _) => request.body_location.clone(),
            // Whoever holds a presigned URL could add the header.
            ("s3:x-amz-content-sha256", _) if request.query.has("X-Amz-Signature") => {
                Some("UNSIGNED-PAYLOAD".into())
            }
            ("aws:requestedregion", _) => Some(self.site.region.clone()),
            ("aws:referer", _) => self.term("referer"),
            ("aws:useragent", _) => self.term("user-agent"),
            ("s3:prefix", _) => parameter("prefix"),
            ("s3:delimiter", _) => parameter("delimiter"),
            ("s3:max-keys", _) => parameter("max-keys").map(|count| count.trim().into()),
            ("s3:if-match", _) => self.term("if-match"),
            ("s3:if-none-match", _) => self.term("if-none-match"),
            ("s3:objectcreationoperation", _) => match self.operation {
                PutObject | PostObject | CopyObject | CompleteMultipartUpload => Some("true".into()),
                CreateMultipartUpload | UploadPart | UploadPartCopy => Some("false".into()),
                _ => None,
            },
            ("s3:authtype", _) => signing(request).map(|(kind, _)| kind.into()),
            ("s3:signatureversion", _) => {
                signing(request).map(|(_, v4)| if v4 { "AWS4-HMAC-SHA256" } else { "AWS" }.into())
            }
            ("s3:signatureage", _) => self.signature_age().map(|milliseconds| milliseconds.to_string()),
            ("s3:requestobjecttag" | "aws:requesttag", tag) => self.requested_tags().remove(tag),
            ("s3:requestobjecttagkeys" | "aws:tagkeys", _) => {
                return self.requested_tags().into_keys().collect();
            }
            ("s3:object-lock-remaining-retention-days", _) => {
                self.retention_days().map(|days| days.to_string())
            }
            ("s3:x-amz-copy-source", _) => self.source_name(),
            (name, _) => match name.strip_prefix("s3:") {
                Some(name) if name.starts_with("x-amz-") => self.term(name),
                Some(name) if name.starts_with("object-lock-") => self.term(&format!("x-amz-{name}")),
                _ => None,
            },
        };
        value.into_iter().collect()
    }

    fn term(&self, name: &str) -> Option<String> {
        match &self.continued {
            Some(upload) if TERMS.contains(&name) => upload.terms.get(name).cloned(),
            _ => stated(self.request, name),
        }
    }

    /// Tags that cannot be read fail the handler.
    fn requested_tags(&self) -> Tags {
        let replaces = |directive: &str| directive.eq_ignore_ascii_case("REPLACE");
        match (&self.continued, self.operation) {
            (Some(upload), _) => upload.attributes.tags.clone(),
            (_, PutObjectTagging | CreateBucket) => self.request.body_tags.clone().unwrap_or_default(),
            (_, CopyObject) if !self.request.header("x-amz-tagging-directive").is_some_and(replaces) => {
                Tags::new()
            }
            _ => tagging::of_new_object(self.request).unwrap_or_default(),
        }
    }

    fn retention_days(&self) -> Option<u64> {
        let until = date::parse_iso(&self.term("x-amz-object-lock-retain-until-date")?)?;
        Some(until.seconds().saturating_sub(self.engine.now().seconds()).div_ceil(86_400))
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
fn signing(request: &Request) -> Option<(&'static str, bool)> {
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
