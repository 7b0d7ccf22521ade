//! The condition keys that only S3 has: those from a request's body, and from the multipart upload
//! that it continues.

use std::collections::BTreeMap;

use weirgate_api::{AuthRules, header_of_key, stated_header};
use weirgate_auth::date;
use weirgate_model::Operation::*;
use weirgate_model::Tags;

use crate::{Call, Request, tags};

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
    TERMS.into_iter().filter_map(|name| Some((name.into(), stated_header(request, name)?))).collect()
}

impl AuthRules for Call<'_> {
    fn condition_key(&self, key: &str) -> Vec<String> {
        let value = match key.split_once('/').unwrap_or((key, "")) {
            ("s3:locationconstraint", _) => self.request.body_location.clone(),
            ("s3:requestobjecttag" | "aws:requesttag", tag) => self.requested_tags().remove(tag),
            ("s3:requestobjecttagkeys" | "aws:tagkeys", _) => {
                return self.requested_tags().into_keys().collect();
            }
            ("s3:object-lock-remaining-retention-days", _) => {
                self.retention_days().map(|days| days.to_string())
            }
            _ => match header_of_key(key).filter(|name| TERMS.contains(&&**name)) {
                Some(name) => self.term(&name),
                None => return self.context.condition_key(key),
            },
        };
        value.into_iter().collect()
    }
}

impl Call<'_> {
    /// One of [`TERMS`], as the request states it, or the upload that it continues.
    fn term(&self, name: &str) -> Option<String> {
        match &self.request.continued {
            Some(upload) => upload.terms.get(name).cloned(),
            None => stated_header(self.request, name),
        }
    }

    /// Tags that cannot be read fail the handler.
    fn requested_tags(&self) -> Tags {
        let replaces = |directive: &str| directive.eq_ignore_ascii_case("REPLACE");
        match (&self.request.continued, self.operation) {
            (Some(upload), _) => upload.attributes.tags.clone(),
            (_, PutObjectTagging | CreateBucket) => self.request.body_tags.clone().unwrap_or_default(),
            (_, CopyObject) if !self.request.header("x-amz-tagging-directive").is_some_and(replaces) => {
                Tags::new()
            }
            _ => tags::of_new_object(self.request).unwrap_or_default(),
        }
    }

    fn retention_days(&self) -> Option<u64> {
        let until = date::parse_iso(&self.term("x-amz-object-lock-retain-until-date")?)?;
        Some(until.seconds().saturating_sub(self.engine.now().seconds()).div_ceil(86_400))
    }
}
