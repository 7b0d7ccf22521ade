//! From a request's method and target to its operation.

use weirgate_api::{Code, Error, Result};
use weirgate_model::Operation::{self, *};

use crate::Request;

/// Swift has these and the gateway does not. To ignore one would lose what its sender counts on.
const ABSENT_HEADERS: [&str; 8] = [
    "x-account-access-control",
    "x-container-sync-key",
    "x-container-sync-to",
    "x-history-location",
    "x-symlink-target",
    "x-symlink-target-account",
    "x-versions-enabled",
    "x-versions-location",
];
const ABSENT_PARAMETERS: [&str; 4] = ["extract-archive", "part-number", "reverse", "version-id"];

pub fn route(request: &Request) -> Operation {
    let method = request.method.as_str();
    let target = &request.target;
    match (method, &target.container, &target.key) {
        ("OPTIONS", ..) => Preflight,
        ("POST" | "DELETE", ..) if request.query.has("bulk-delete") => BulkDelete,
        ("GET", None, _) => ListBuckets,
        ("HEAD", None, _) => HeadAccount,
        ("POST", None, _) => PutAccountMetadata,
        ("GET", Some(_), None) => ListObjects,
        ("HEAD", Some(_), None) => HeadBucket,
        ("PUT", Some(_), None) => CreateBucket,
        ("POST", Some(_), None) => PutContainerMetadata,
        ("DELETE", Some(_), None) => DeleteBucket,
        _ if request.copy_source.is_some() => CopyObject,
        ("GET", _, Some(_)) => GetObject,
        ("HEAD", _, Some(_)) => HeadObject,
        ("PUT", _, Some(_)) => PutObject,
        ("POST", _, Some(_)) => PutObjectMetadata,
        ("DELETE", _, Some(_)) => DeleteObject,
        _ => Operation::other(method),
    }
}

pub fn check_supported(request: &Request, operation: Operation) -> Result<()> {
    let asks = |value: &str| !value.eq_ignore_ascii_case("false");
    let header = ABSENT_HEADERS.into_iter().find(|name| request.given(name).is_some_and(asks));
    let parameter = ABSENT_PARAMETERS.into_iter().find(|name| request.query.get(name).is_some_and(asks));
    if let Some(name) = header.or(parameter) {
        return Err(Code::NotImplemented.because(format!("the gateway does not support {name}")));
    }
    match (request.manifest_action(), operation) {
        (None, _)
        | (Some("get"), GetObject | HeadObject | CopyObject)
        | (Some("put"), PutObject)
        | (Some("delete"), DeleteObject)
        | (_, Preflight) => Ok(()),
        _ => Err(Code::InvalidArgument
            .because("multipart-manifest is put on an upload, get on a read or a copy, delete on a delete")),
    }
}

pub fn methods(request: &Request) -> &'static str {
    match (&request.target.container, &request.target.key) {
        (None, _) => "GET, HEAD, POST, OPTIONS",
        (Some(_), None) => "GET, HEAD, PUT, POST, DELETE, OPTIONS",
        (Some(_), Some(_)) => "GET, HEAD, PUT, POST, COPY, DELETE, OPTIONS",
    }
}

pub fn wrong_method(allowed: &str) -> Error {
    Code::MethodNotAllowed.because(format!("the methods here are {allowed}")).with_header("allow", allowed)
}
