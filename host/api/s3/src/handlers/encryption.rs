//! Encryption at rest: the headers that choose and give keys, and a bucket's default.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use md5::{Digest, Md5};
use weirgate_api::reply::ReplyExt;
use weirgate_api::xml::{Element, Xml};
use weirgate_api::{Code, Reply, Result};
use weirgate_engine::{CustomerKey, DataKey, KeyChoice};
use weirgate_model::{Attributes, Invalid, KeySource, Operation, Upload, bounds};

use super::set;
use crate::{Authorized, Request};

pub const HEADER: &str = "x-amz-server-side-encryption";
const KEY_NAME: &str = "x-amz-server-side-encryption-aws-kms-key-id";
const CUSTOMER: [&str; 3] = [
    "x-amz-server-side-encryption-customer-algorithm",
    "x-amz-server-side-encryption-customer-key",
    "x-amz-server-side-encryption-customer-key-md5",
];
const SOURCE_CUSTOMER: [&str; 3] = [
    "x-amz-copy-source-server-side-encryption-customer-algorithm",
    "x-amz-copy-source-server-side-encryption-customer-key",
    "x-amz-copy-source-server-side-encryption-customer-key-md5",
];

fn customer_key(request: &Request, names: [&str; 3]) -> Result<Option<CustomerKey>> {
    let (algorithm, key, md5) = match names.map(|name| request.header(name)) {
        [None, None, None] => return Ok(None),
        [Some(algorithm), Some(key), Some(md5)] => (algorithm, key, md5),
        _ => {
            return Err(
                Code::InvalidArgument.because("a customer's key comes with its algorithm and its MD5")
            );
        }
    };
    if !request.peer.is_confidential {
        return Err(Code::InvalidRequest.because("a customer's key may be sent over HTTPS only"));
    }
    if algorithm != "AES256" {
        return Err(
            Code::InvalidEncryptionAlgorithmError.because("the algorithm of a customer's key must be AES256")
        );
    }
    let key = BASE64_STANDARD.decode(key).ok().and_then(|key| CustomerKey::try_from(key).ok());
    let key = key.ok_or_else(|| Invalid("a customer's key must be 32 bytes in base 64".into()))?;
    Invalid::unless(BASE64_STANDARD.encode(Md5::digest(key)) == md5, || {
        "the MD5 of the customer's key is wrong".into()
    })?;
    Ok(Some(key))
}

fn read_source(algorithm: &str, key_name: Option<&str>) -> Result<KeySource> {
    match (algorithm, key_name.filter(|name| !name.is_empty())) {
        ("AES256", None) => Ok(KeySource::Gateway),
        ("aws:kms", Some(name)) => {
            Invalid::unless_name("a key's id", name, bounds::KEY_BYTES)?;
            Ok(KeySource::Named(name.into()))
        }
        _ => Err(Code::InvalidArgument.because("encryption is AES256 without a key id, or aws:kms with one")),
    }
}

/// Chooses a new object's encryption, records it in `attributes`, and gives its key.
pub async fn begin(call: &Authorized<'_>, attributes: &mut Attributes) -> Result<Option<DataKey>> {
    let request = call.request;
    let by_default = call.bucket()?.encryption.as_ref();
    let source = match (request.header(HEADER), request.header(KEY_NAME), by_default) {
        (None, None, _) => None,
        (Some("aws:kms"), None, Some(named @ KeySource::Named(_))) => Some(named.clone()),
        (algorithm, key_name, _) => Some(read_source(algorithm.unwrap_or_default(), key_name)?),
    };
    let choice = match (customer_key(request, CUSTOMER)?, source.as_ref().or(by_default)) {
        (Some(_), _) if source.is_some() => {
            return Err(Code::InvalidArgument.because(format!("a customer's key cannot go with {HEADER}")));
        }
        (Some(key), _) => KeyChoice::Customer(key),
        (None, Some(KeySource::Named(name))) => KeyChoice::Named(name.clone()),
        (None, Some(_)) => KeyChoice::Gateway,
        (None, None) => return Ok(None),
    };
    let (key, encryption) = call.engine.crypto().new_data_key(&choice).await?;
    attributes.encryption = Some(encryption);
    Ok(Some(key))
}

/// The key of the object or upload that the request is about.
pub async fn key_of(call: &Authorized<'_>, attributes: &Attributes) -> Result<Option<DataKey>> {
    Ok(call
        .engine
        .crypto()
        .data_key(attributes.encryption.as_ref(), customer_key(call.request, CUSTOMER)?.as_ref())
        .await?)
}

/// A customer's key that comes with a completion must be the upload's. As in S3, it has to come only
/// where there are checksums: the clients from before those never send it.
pub async fn check_completion(call: &Authorized<'_>, upload: &Upload) -> Result<Option<DataKey>> {
    let needs_key = upload.attributes.encryption.as_ref().is_some_and(|by| by.source == KeySource::Customer)
        && call
            .engine
            .objects()
            .uploaded_parts(upload, 0, bounds::PARTS.into())
            .await?
            .iter()
            .any(|part| part.checksum.is_some());
    if needs_key || customer_key(call.request, CUSTOMER)?.is_some() {
        return key_of(call, &upload.attributes).await;
    }
    Ok(None)
}

/// The key for a read, which has nothing to choose.
pub async fn key_to_read(call: &Authorized<'_>, attributes: &Attributes) -> Result<Option<DataKey>> {
    Invalid::unless(call.request.header(HEADER).is_none(), || {
        format!("{HEADER} belongs on a write, not on a read")
    })?;
    // What reads no data need not wait for a key service.
    let reads_no_data = matches!(call.operation, Operation::HeadObject | Operation::GetObjectAttributes)
        && !call.request.is_website;
    let is_in_service = attributes.encryption.as_ref().is_some_and(|by| by.service.is_some());
    if reads_no_data && is_in_service && customer_key(call.request, CUSTOMER)?.is_none() {
        return Ok(None);
    }
    key_of(call, attributes).await
}

pub async fn key_of_source(call: &Authorized<'_>, attributes: &Attributes) -> Result<Option<DataKey>> {
    Ok(call
        .engine
        .crypto()
        .data_key(attributes.encryption.as_ref(), customer_key(call.request, SOURCE_CUSTOMER)?.as_ref())
        .await?)
}

fn names(source: &KeySource) -> (&'static str, Option<&String>) {
    match source {
        KeySource::Named(name) => ("aws:kms", Some(name)),
        KeySource::Gateway | KeySource::Customer => ("AES256", None),
    }
}

pub fn describe(request: &Request, reply: &mut Reply, attributes: &Attributes) {
    let Some(encryption) = &attributes.encryption else { return };
    let (algorithm, key_name) = names(&encryption.source);
    reply.set(if encryption.source == KeySource::Customer { CUSTOMER[0] } else { HEADER }, algorithm);
    for (header, value) in
        [(KEY_NAME, key_name.map(String::as_str)), (CUSTOMER[2], request.header(CUSTOMER[2]))]
    {
        value.into_iter().for_each(|value| _ = reply.set(header, value));
    }
}

pub fn get_default(call: &Authorized) -> Result<Reply> {
    let missing = || {
        Code::ServerSideEncryptionConfigurationNotFoundError.because("the bucket has no default encryption")
    };
    let (algorithm, key_name) = names(call.bucket()?.encryption.as_ref().ok_or_else(missing)?);
    let mut xml = Xml::new("ServerSideEncryptionConfiguration");
    xml.group("Rule", |xml| {
        xml.group("ApplyServerSideEncryptionByDefault", |xml| {
            _ = xml.text("SSEAlgorithm", algorithm).optional("KMSMasterKeyID", key_name)
        });
    });
    Ok(xml.into_reply())
}

pub async fn put_default(call: &Authorized<'_>, body: &[u8]) -> Result<Reply> {
    let document = Element::parse(body, &["ServerSideEncryptionConfiguration"])?;
    let rule = document
        .only(&["Rule"])?
        .required("Rule")?
        .only(&["ApplyServerSideEncryptionByDefault", "BucketKeyEnabled"])?;
    let default =
        rule.required("ApplyServerSideEncryptionByDefault")?.only(&["SSEAlgorithm", "KMSMasterKeyID"])?;
    let source = read_source(
        default.required("SSEAlgorithm")?.word(),
        default.child("KMSMasterKeyID")?.map(Element::word),
    )?;
    set(call, |bucket| bucket.encryption = Some(source.clone())).await
}
