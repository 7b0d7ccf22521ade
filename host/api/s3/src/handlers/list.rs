//! ListObjects in both its versions, ListObjectVersions and ListMultipartUploads.

use std::borrow::Cow;

use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use percent_encoding::utf8_percent_encode;
use weirgate_api::request::parse_version;
use weirgate_api::xml::Xml;
use weirgate_api::{Code, Reply, Result};
use weirgate_auth::query::PATH;
use weirgate_engine::{ListQuery, Listed, Page, VersionEntry};
use weirgate_model::{InnerId, UploadId, bounds};

use super::attributes::{self, STANDARD_CLASS};
use super::multipart;
use super::owner::Owners;
use crate::{Authorized, Request};

pub fn page_size(request: &Request, parameter: &str) -> Result<usize> {
    Ok(request.number_parameter::<usize>(parameter)?.map_or(bounds::PAGE, |size| size.min(bounds::PAGE)))
}

/// What the three listings share.
struct Listing<'a> {
    query: ListQuery<'a>,
    url_encoded: bool,
    /// Gathered apart, since S3 lists them after the keys.
    prefixes: Vec<String>,
    xml: Xml,
}

impl<'a> Listing<'a> {
    fn new(request: &'a Request, root: &'static str, after: &'a str, size_parameter: &str) -> Result<Self> {
        let url_encoded = match request.query.get("encoding-type") {
            None | Some("") => false,
            Some("url") => true,
            Some(_) => return Err(Code::InvalidArgument.because("encoding-type must be url")),
        };
        let [prefix, delimiter] =
            ["prefix", "delimiter"].map(|name| request.query.get(name).unwrap_or_default());
        if !delimiter.is_empty() && request.query.get("allow-unordered") == Some("true") {
            return Err(Code::InvalidArgument.because("allow-unordered cannot go with a delimiter"));
        }
        let query = ListQuery { prefix, delimiter, after, limit: page_size(request, size_parameter)? };
        Ok(Self { query, url_encoded, prefixes: Vec::new(), xml: Xml::new(root) })
    }

    fn encoded<'t>(&self, text: &'t str) -> Cow<'t, str> {
        if self.url_encoded { utf8_percent_encode(text, PATH).into() } else { text.into() }
    }

    fn name(&mut self, element: &'static str, text: &str) {
        let text = self.encoded(text);
        self.xml.text(element, &text);
    }

    fn entry(&mut self, element: &'static str, key: &str, fill: impl FnOnce(&mut Xml)) {
        let key = self.encoded(key);
        self.xml.group(element, |xml| fill(xml.text("Key", &key)));
    }

    fn finish(mut self, page: &Page) -> Reply {
        for prefix in &self.prefixes {
            let prefix = self.encoded(prefix);
            self.xml.group("CommonPrefixes", |xml| _ = xml.text("Prefix", &prefix));
        }
        if !self.query.delimiter.is_empty() {
            self.name("Delimiter", self.query.delimiter);
        }
        self.xml
            .optional("EncodingType", self.url_encoded.then_some("url"))
            .value("IsTruncated", page.next.is_some());
        self.xml.into_reply()
    }
}

pub async fn list_objects(call: &Authorized<'_>) -> Result<Reply> {
    let mut owners = Owners::of(call.engine, call.bucket()?).await?;
    let reply = objects_page(call, &mut owners).await?;
    if owners.any_deleted(call.engine).await? { objects_page(call, &mut owners).await } else { Ok(reply) }
}

async fn objects_page(call: &Authorized<'_>, owners: &mut Owners) -> Result<Reply> {
    let bucket = call.bucket()?;
    let request = call.request;
    let parameter = |name| request.query.get(name);
    let second_version = match parameter("list-type") {
        None | Some("" | "1") => false,
        Some("2") => true,
        Some(_) => return Err(Code::InvalidArgument.because("list-type must be 2")),
    };
    let token = parameter("continuation-token")
        .filter(|token| second_version && !token.is_empty())
        .map(read_token)
        .transpose()?;
    let marker = parameter(if second_version { "start-after" } else { "marker" });
    let mut listing = Listing::new(
        request,
        "ListBucketResult",
        token.as_deref().or(marker).unwrap_or_default(),
        "max-keys",
    )?;
    let query = listing.query;
    let shows_owner =
        !second_version || parameter("fetch-owner").is_some_and(|flag| flag.eq_ignore_ascii_case("true"));

    listing.xml.text("Name", bucket.address.name()).value("MaxKeys", query.limit);
    if second_version {
        listing.name("Prefix", query.prefix);
        marker.into_iter().for_each(|marker| listing.name("StartAfter", marker));
        listing.xml.optional("ContinuationToken", parameter("continuation-token"));
    } else {
        // SDKs do not decode the first version's prefix, so it goes as it came if XML can hold it.
        if query.prefix.contains(|c: char| c.is_control() && !c.is_ascii_whitespace()) {
            listing.name("Prefix", query.prefix)
        } else {
            _ = listing.xml.text("Prefix", query.prefix)
        }
        listing.name("Marker", query.after);
    }
    let write = |listed: Listed<weirgate_model::Summary>| match listed {
        Listed::Prefix(prefix) => listing.prefixes.push(prefix.into()),
        Listed::Entry(key, object) => listing.entry("Contents", key, |xml| {
            xml.time("LastModified", object.modified).etag(object.etag).number("Size", object.size);
            xml.text("StorageClass", object.storage_class.unwrap_or(STANDARD_CLASS));
            if shows_owner {
                let is_current = bucket.transferred.is_none_or(|time| object.modified > time);
                let owner = object.owner.filter(|_| is_current && !bucket.ignores_acls());
                owners.write(xml, owner.map(InnerId::from_stored));
            }
        }),
    };
    let page = call.engine.objects().list_objects(bucket, query, write).await?;
    if second_version {
        let token = page.next.as_ref().map(|key| BASE64_URL_SAFE_NO_PAD.encode(key));
        listing.xml.value("KeyCount", page.count).optional("NextContinuationToken", token);
    } else if let Some(next) = &page.next {
        listing.name("NextMarker", next);
    }
    Ok(listing.finish(&page))
}

pub fn read_token(token: &str) -> Result<String> {
    let key = BASE64_URL_SAFE_NO_PAD.decode(token).ok().and_then(|bytes| String::from_utf8(bytes).ok());
    key.ok_or_else(|| Code::InvalidArgument.because("the continuation token is not one that a listing gave"))
}

pub async fn list_versions(call: &Authorized<'_>) -> Result<Reply> {
    let mut owners = Owners::of(call.engine, call.bucket()?).await?;
    let reply = versions_page(call, &mut owners).await?;
    if owners.any_deleted(call.engine).await? { versions_page(call, &mut owners).await } else { Ok(reply) }
}

async fn versions_page(call: &Authorized<'_>, owners: &mut Owners) -> Result<Reply> {
    let bucket = call.bucket()?;
    let request = call.request;
    let [after, after_version] =
        ["key-marker", "version-id-marker"].map(|name| request.query.get(name).unwrap_or_default());
    if after.is_empty() && !after_version.is_empty() {
        return Err(Code::InvalidArgument.because("version-id-marker needs key-marker"));
    }
    let version = (!after_version.is_empty()).then(|| parse_version(after_version)).transpose()?;
    let mut listing = Listing::new(request, "ListVersionsResult", after, "max-keys")?;
    let query = listing.query;

    listing
        .xml
        .text("Name", bucket.address.name())
        .value("MaxKeys", query.limit)
        .text("VersionIdMarker", after_version);
    listing.name("Prefix", query.prefix);
    listing.name("KeyMarker", after);
    let mut last_version = None;
    let write = |listed: Listed<VersionEntry>| match listed {
        Listed::Prefix(prefix) => {
            last_version = None;
            listing.prefixes.push(prefix.into());
        }
        Listed::Entry(key, VersionEntry { object, is_current }) => {
            last_version = Some(object.version());
            listing.entry(if object.is_delete_marker() { "DeleteMarker" } else { "Version" }, key, |xml| {
                xml.value("VersionId", object.version())
                    .value("IsLatest", is_current)
                    .time("LastModified", object.modified);
                if !object.is_delete_marker() {
                    xml.etag(object.etag).number("Size", object.size);
                    xml.text("StorageClass", attributes::class_name(&object.attributes));
                }
                owners.write(xml, Some(bucket.owner_of(&object.attributes)));
            });
        }
    };
    let page = call.engine.objects().list_versions(bucket, query, version, write).await?;
    if let Some(next) = &page.next {
        listing.name("NextKeyMarker", next);
        listing.xml.optional("NextVersionIdMarker", last_version);
    }
    Ok(listing.finish(&page))
}

pub async fn list_uploads(call: &Authorized<'_>) -> Result<Reply> {
    let bucket = call.bucket()?;
    let request = call.request;
    let [after, after_upload] =
        ["key-marker", "upload-id-marker"].map(|name| request.query.get(name).unwrap_or_default());
    let marker = (!after.is_empty() && !after_upload.is_empty()).then(|| {
        UploadId::parse(after_upload)
            .ok_or_else(|| Code::InvalidArgument.because("upload-id-marker is not an upload's id"))
    });
    let size = if request.query.has("max-uploads") { "max-uploads" } else { "max-keys" };
    let mut listing = Listing::new(request, "ListMultipartUploadsResult", after, size)?;
    let query = listing.query;
    let mut uploads = Vec::new();
    let gather = |listed: Listed<_>| match listed {
        Listed::Prefix(prefix) => listing.prefixes.push(prefix.into()),
        Listed::Entry(key, upload) => uploads.push((key.to_owned(), upload)),
    };
    let page = call.engine.objects().list_uploads(bucket, query, marker.transpose()?, gather).await?;

    listing
        .xml
        .text("Bucket", bucket.address.name())
        .value("MaxUploads", query.limit)
        .text("UploadIdMarker", after_upload);
    listing.name("Prefix", query.prefix);
    listing.name("KeyMarker", after);
    if let Some(next) = &page.next {
        listing.name("NextKeyMarker", next);
        let last = uploads.last().filter(|(key, _)| key == next);
        listing.xml.optional("NextUploadIdMarker", last.map(|(_, upload)| upload.id));
    }
    for (key, upload) in &uploads {
        let people = multipart::people(call, upload).await?;
        listing.entry("Upload", key, |xml| {
            multipart::write_upload(xml.time("Initiated", upload.initiated), upload, &people)
        });
    }
    Ok(listing.finish(&page))
}
