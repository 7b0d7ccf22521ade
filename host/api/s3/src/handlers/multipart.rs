//! Multipart uploads: create, upload a part, list the parts, complete and abort.

use http::StatusCode;
use percent_encoding::utf8_percent_encode;
use weirgate_api::reply::{self, ReplyExt};
use weirgate_api::xml::{Element, Xml};
use weirgate_api::{Code, Payload, Reply, Result, conditions};
use weirgate_auth::query::PATH;
use weirgate_engine::Error::NoSuchUpload;
use weirgate_engine::{AnnouncedVersion, ChosenPart, Completion, Condition, Plan};
use weirgate_model::{Algorithm, Checksum, Upload, UploadId, bounds};

use super::owner::Owner;
use super::{attributes, encryption, put};
use crate::digests::{self, ExpectedDigests};
use crate::{Authorized, condition_keys};

pub async fn create_upload(call: &Authorized<'_>) -> Result<Reply> {
    let bucket = call.bucket()?;
    let key = call.key()?;
    let algorithm = digests::named_algorithm(call.request)?;
    let upload = Upload {
        id: UploadId(call.engine.new_id().await?),
        initiated: call.engine.now(),
        initiator: call.writer()?,
        attributes: attributes::from_request(call).await?.0,
        algorithm,
        composite: is_composite(algorithm, call.request.header("x-amz-checksum-type"))?,
        terms: condition_keys::terms(call.request),
    };
    call.engine.objects().create_upload(bucket, key, &upload).await?;

    let mut xml = Xml::new("InitiateMultipartUploadResult");
    xml.text("Bucket", bucket.address.name()).text("Key", key).value("UploadId", upload.id);
    let mut reply = xml.into_reply();
    encryption::describe(call.request, &mut reply, &upload.attributes);
    if let Some(algorithm) = algorithm {
        reply
            .set("x-amz-checksum-algorithm", algorithm.name())
            .set("x-amz-checksum-type", digests::type_name(upload.composite));
    }
    Ok(reply)
}

fn is_composite(algorithm: Option<Algorithm>, kind: Option<&str>) -> Result<bool> {
    match (algorithm, kind.map(str::to_ascii_uppercase).as_deref()) {
        (None, None) | (Some(Algorithm::Crc64Nvme), None) => Ok(false),
        (Some(algorithm), Some("FULL_OBJECT")) if algorithm.combines() => Ok(false),
        (Some(algorithm), None | Some("COMPOSITE")) if algorithm != Algorithm::Crc64Nvme => Ok(true),
        _ => Err(Code::InvalidRequest.because(
            "x-amz-checksum-type needs an algorithm: FULL_OBJECT a CRC, and COMPOSITE any but CRC64NVME",
        )),
    }
}

pub async fn upload_part(call: &Authorized<'_>, payload: &mut Payload) -> Result<Reply> {
    let bucket = call.bucket()?;
    let key = call.key()?;
    let number = part_number(call)?;
    let expected = ExpectedDigests::of(call.request)?;
    let upload = call.upload().await?;
    if let Some((wanted, _)) =
        upload.algorithm.zip(expected.algorithm).filter(|(wanted, sent)| wanted != sent)
    {
        return Err(
            Code::InvalidRequest.because(format!("this upload's parts have {} checksums", wanted.name()))
        );
    }
    let algorithm = upload.algorithm.or(expected.algorithm);
    let plan = Plan {
        length: put::declared_length(call, payload)?,
        algorithm,
        key: encryption::key_of(call, &upload.attributes).await?,
    };
    let data = put::receive(
        call.engine.objects().begin_part(bucket, upload.id, number, plan).await?,
        &expected,
        payload,
    )
    .await?;
    let part =
        call.engine.objects().put_part(bucket, key, upload.id, number, data, call.change_context()?).await?;

    let mut reply = reply::empty(StatusCode::OK);
    attributes::set_etag(&mut reply, part.etag);
    encryption::describe(call.request, &mut reply, &upload.attributes);
    if let Some(checksum) = part.checksum {
        reply.set(digests::header_name(checksum.algorithm), checksum.to_string());
    }
    Ok(reply)
}

pub async fn complete_upload(call: &Authorized<'_>, body: &[u8]) -> Result<Reply> {
    let bucket = call.bucket()?;
    let key = call.key()?;
    let id = call.request.upload_id()?;
    let document = Element::parse(body, &["CompleteMultipartUpload", "MultipartUpload"])?;
    let parts = document.only(&["Part"])?.all("Part").map(chosen_part).collect::<Result<Vec<_>>>()?;
    if parts.is_empty() {
        return Err(Code::MalformedXML.because("<CompleteMultipartUpload> needs at least one <Part>"));
    }
    let upload = match call.engine.objects().upload(bucket, key, id).await {
        // It may be a repeat of a completion that succeeded.
        Err(NoSuchUpload) => None,
        upload => Some(upload?),
    };
    let data_key = match &upload {
        Some(upload) => encryption::check_completion(call, upload).await?,
        None => None,
    };
    let checksum = digests::stated_checksum(&call.request.headers)?;
    let size = call.request.number_header("x-amz-mp-object-size")?;
    let version = AnnouncedVersion::default();
    let condition = Condition { announced: Some(version.clone()), ..conditions::of_write(call.request) };
    let completion = Completion { parts, checksum, size, condition, key: data_key };
    let head = async { attributes::describe_coming(call, &upload.as_ref()?.attributes, &version).await };
    let complete =
        call.engine.objects().complete_upload(bucket, key, id, &completion, call.change_context()?);
    let object = call.keeping_alive(head, complete).await?;

    let mut xml = Xml::new("CompleteMultipartUploadResult");
    xml.text("Location", &location(call, key))
        .text("Bucket", bucket.address.name())
        .text("Key", key)
        .etag(object.etag);
    digests::write_elements(&mut xml, object.checksum.as_ref());
    let mut reply = xml.into_reply();
    attributes::describe_written(call, &mut reply, &object)?;
    Ok(reply)
}

/// The URL of `key` in the request's bucket.
pub fn location(call: &Authorized, key: &str) -> String {
    let request = call.request;
    let bucket = request.bucket.as_ref().filter(|_| !request.bucket_in_host).map(|name| format!("/{name}"));
    let host = request.header("host").unwrap_or_default();
    format!(
        "{}://{host}{}/{}",
        request.peer.scheme(),
        bucket.unwrap_or_default(),
        utf8_percent_encode(key, PATH)
    )
}

fn chosen_part(part: &Element) -> Result<ChosenPart> {
    let number = part.required("PartNumber")?.parsed()?;
    let mut checksum = None;
    for algorithm in Algorithm::ALL {
        if let Some(text) =
            part.child(digests::element_name(algorithm))?.map(Element::word).filter(|text| !text.is_empty())
        {
            checksum =
                Some(Checksum::parse(algorithm, text).ok_or(weirgate_engine::Error::InvalidPart(number))?);
        }
    }
    Ok(ChosenPart { number, etag: part.required("ETag")?.word().into(), checksum })
}

pub async fn abort_upload(call: &Authorized<'_>) -> Result<Reply> {
    call.engine.objects().abort_upload(call.bucket()?, call.key()?, call.request.upload_id()?).await?;
    Ok(reply::empty(StatusCode::NO_CONTENT))
}

pub async fn list_parts(call: &Authorized<'_>) -> Result<Reply> {
    let upload = call.upload().await?;
    let after = call.request.number_parameter("part-number-marker")?.unwrap_or(0);
    let limit = super::list::page_size(call.request, "max-parts")?;
    let mut parts = call.engine.objects().uploaded_parts(&upload, after, limit + 1).await?;
    let truncated = parts.len() > limit;
    parts.truncate(limit);

    let mut xml = Xml::new("ListPartsResult");
    xml.text("Bucket", call.bucket()?.address.name()).text("Key", call.key()?);
    write_upload(&mut xml, &upload, &people(call, &upload).await?);
    xml.value("PartNumberMarker", after)
        .value("NextPartNumberMarker", parts.last().map_or(after, |part| part.number));
    xml.value("MaxParts", limit).value("IsTruncated", truncated);
    for part in parts {
        xml.group("Part", |xml| {
            xml.value("PartNumber", part.number)
                .time("LastModified", part.modified)
                .etag(part.etag)
                .number("Size", part.size);
            digests::write_element(xml, part.checksum.as_ref());
        });
    }
    Ok(xml.into_reply())
}

/// An upload's initiator and its owner.
pub async fn people(call: &Authorized<'_>, upload: &Upload) -> Result<[Owner; 2]> {
    Ok([
        Owner::find(call.engine, &upload.initiator).await?,
        Owner::find(call.engine, &call.bucket()?.owner_of(&upload.attributes)).await?,
    ])
}

pub fn write_upload(xml: &mut Xml, upload: &Upload, [initiator, owner]: &[Owner; 2]) {
    xml.value("UploadId", upload.id);
    initiator.write(xml, "Initiator");
    owner.write(xml, "Owner");
    xml.text("StorageClass", attributes::class_name(&upload.attributes));
    if let Some(algorithm) = upload.algorithm {
        xml.text("ChecksumAlgorithm", algorithm.name())
            .text("ChecksumType", digests::type_name(upload.composite));
    }
}

pub fn part_number(call: &Authorized) -> Result<u16> {
    let number =
        call.request.number_parameter("partNumber")?.filter(|number| (1..=bounds::PARTS).contains(number));
    number.ok_or_else(|| Code::InvalidArgument.because(format!("partNumber must be 1 to {}", bounds::PARTS)))
}
