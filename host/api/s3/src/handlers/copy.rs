//! CopyObject and UploadPartCopy. The data is read and written anew, against the target's quota.

use std::ops::Range;

use weirgate_api::conditions::{self, Freshness};
use weirgate_api::transfer::{self, ATTEMPTS};
use weirgate_api::xml::Xml;
use weirgate_api::{Code, Reply, Result};
use weirgate_engine::Error::DataGone;
use weirgate_engine::{AnnouncedVersion, Condition, ObjectReader, Plan};
use weirgate_model::{Object, Operation, Tags};

use super::{attributes, encryption, multipart};
use crate::call::Target;
use crate::website::REDIRECT_HEADER;
use crate::{Authorized, digests};

const SOURCE_VERSION: &str = "x-amz-copy-source-version-id";

pub async fn copy_object(call: &Authorized<'_>) -> Result<Reply> {
    let bucket = call.bucket()?;
    let key = call.key()?;
    let request = call.request;
    let (mut attributes, data_key) = attributes::from_request(call).await?;
    let replaces_metadata = replaces(call, "x-amz-metadata-directive")?;
    let source = open_source(call, None).await?;
    let changes = replaces_metadata
        || ["x-amz-storage-class", REDIRECT_HEADER].iter().any(|name| request.headers.contains_key(*name))
        || attributes.encryption != source.object.attributes.encryption;
    if (source.target.bucket.id, &source.target.key, source.target.version) == (bucket.id, key, None)
        && !changes
    {
        return Err(Code::InvalidRequest
            .because("a copy of an object onto itself must change its metadata, class or encryption"));
    }
    if !replaces_metadata {
        // A redirect is never copied, and may be set anew.
        attributes.headers.retain(|(name, _)| name == REDIRECT_HEADER);
        attributes.headers.extend(
            source.object.attributes.headers.iter().filter(|(name, _)| name != REDIRECT_HEADER).cloned(),
        );
        attributes.metadata.clone_from(&source.object.attributes.metadata);
    }
    if !replaces(call, "x-amz-tagging-directive")? {
        attributes.tags = tags_to_copy(call, &source)?;
    }
    let inherited = source.object.checksum.as_ref().map(|sum| sum.checksum.algorithm);
    let plan = Plan {
        length: Some(source.length),
        algorithm: digests::named_algorithm(request)?.or(inherited),
        key: data_key,
    };
    let version = AnnouncedVersion::default();
    let condition = Condition { announced: Some(version.clone()), ..conditions::of_write(request) };
    call.engine.objects().check_condition(bucket, key, &condition).await?;
    let upload_writer = call.engine.objects().begin_object(bucket, key, plan).await?;
    let head = async {
        let mut head = attributes::describe_coming(call, &attributes, &version).await?;
        attributes::set_version(&mut head, SOURCE_VERSION, &source.target.bucket, &source.object);
        Some(head)
    };
    let copy = async {
        let data = transfer::copy(call, &source.target.bucket, source.reader, upload_writer).await?;
        Result::<_>::Ok(
            call.engine
                .objects()
                .put_object(bucket, key, data, attributes.clone(), &condition, call.change_context()?)
                .await?,
        )
    };
    let object = call.keeping_alive(head, copy).await?;

    let mut xml = Xml::new("CopyObjectResult");
    xml.time("LastModified", object.modified).etag(object.etag);
    digests::write_elements(&mut xml, object.checksum.as_ref());
    let mut reply = xml.into_reply();
    attributes::describe_written(call, &mut reply, &object)?;
    attributes::set_version(&mut reply, SOURCE_VERSION, &source.target.bucket, &source.object);
    Ok(reply)
}

pub async fn copy_part(call: &Authorized<'_>) -> Result<Reply> {
    let bucket = call.bucket()?;
    let key = call.key()?;
    let number = multipart::part_number(call)?;
    let upload = call.upload().await?;
    let source = open_source(call, call.request.header("x-amz-copy-source-range")).await?;
    let plan = Plan {
        length: Some(source.length),
        algorithm: upload.algorithm,
        key: encryption::key_of(call, &upload.attributes).await?,
    };
    let upload_writer = call.engine.objects().begin_part(bucket, upload.id, number, plan).await?;
    let describe = |mut reply| {
        encryption::describe(call.request, &mut reply, &upload.attributes);
        attributes::set_version(&mut reply, SOURCE_VERSION, &source.target.bucket, &source.object);
        reply
    };
    let copy = async {
        let data = transfer::copy(call, &source.target.bucket, source.reader, upload_writer).await?;
        Result::<_>::Ok(
            call.engine
                .objects()
                .put_part(bucket, key, upload.id, number, data, call.change_context()?)
                .await?,
        )
    };
    let part = call.keeping_alive(async { Some(describe(Xml::declaration())) }, copy).await?;

    let mut xml = Xml::new("CopyPartResult");
    xml.time("LastModified", part.modified).etag(part.etag);
    digests::write_element(&mut xml, part.checksum.as_ref());
    Ok(describe(xml.into_reply()))
}

struct Source {
    target: Target,
    object: Object,
    reader: ObjectReader,
    length: u64,
}

async fn open_source(call: &Authorized<'_>, range: Option<&str>) -> Result<Source> {
    let target = call.copy_source().await?;
    for _ in 0..ATTEMPTS {
        let object = call.object(Operation::GetObject, &target).await?;
        let whole = call.whole(&target.bucket, &object).await?;
        let prefixes = ["x-amz-copy-source-if-", "x-amz-copy-if-"];
        if let Freshness::NotModified = conditions::check_read(call.request, &prefixes, &whole)? {
            return Err(weirgate_engine::Error::PreconditionFailed.into());
        }
        let range = range.map_or(Ok(0..whole.size), |range| parse_range(range, whole.size))?;
        let length = range.end - range.start;
        let key = encryption::key_of_source(call, &object.attributes).await?;
        if let Some(reader) = call.open(&target.bucket, &whole, range, key).await? {
            return Ok(Source { target, object, reader, length });
        }
    }
    Err(DataGone.into())
}

/// The copy's owner can read its tags, so taking them along needs the right to read the source's.
fn tags_to_copy(call: &Authorized, Source { target, object, .. }: &Source) -> Result<Tags> {
    if !object.attributes.tags.is_empty() {
        call.permit(Operation::GetObjectTagging, target, Some(object)).map_err(|error| {
            error
                .code
                .because("the source's tags are not yours to read; send x-amz-tagging-directive: REPLACE")
        })?;
        attributes::unless_forbidden(call, Operation::PutObjectTagging)?;
    }
    Ok(object.attributes.tags.clone())
}

fn replaces(call: &Authorized, directive: &str) -> Result<bool> {
    match call.request.header(directive).map(str::to_ascii_uppercase).as_deref() {
        None | Some("COPY") => Ok(false),
        Some("REPLACE") => Ok(true),
        Some(_) => Err(Code::InvalidArgument.because(format!("{directive} must be COPY or REPLACE"))),
    }
}

/// Stricter than a read's range: both ends, and within the source.
fn parse_range(header: &str, size: u64) -> Result<Range<u64>> {
    let ends = header.strip_prefix("bytes=").and_then(|range| range.split_once('-'));
    match ends.map(|(first, last)| (first.parse::<u64>(), last.parse::<u64>())) {
        Some((Ok(first), Ok(last))) if first <= last && last < size => Ok(first..last + 1),
        Some((Ok(first), Ok(last))) if first <= last => {
            Err(Code::InvalidRange.because(format!("the range is outside the source's {size} bytes")))
        }
        _ => Err(Code::InvalidArgument.because("x-amz-copy-source-range must be bytes=FIRST-LAST")),
    }
}
