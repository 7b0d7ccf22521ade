//! Browser uploads: `multipart/form-data`, and the policy that comes in it.

#![cfg_attr(not(test), no_main)]

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use hmac::{Hmac, KeyInit, Mac};
use weirgate_fuzz::{WORLD, head, however_split, split};
use weirgate_api::{Code, Protocol};
use weirgate_s3::S3;

#[cfg(not(test))]
libfuzzer_sys::fuzz_target!(|data: &[u8]| check(data));

/// The first line is a Content-Type and the rest its body. Then all of the input is a file, which has
/// to come out as it went in, and a signed policy, which no form satisfies without naming its fields.
pub fn check(data: &[u8]) {
    let (content_type, body) = split(data, b'\n');
    upload(content_type, body).ok();

    if !data.windows(BOUNDARY.len()).any(|window| window == BOUNDARY.as_bytes()) {
        assert_eq!(upload_form(&[("key", "key")], data).as_deref(), Ok(data));
    }

    let policy = BASE64_STANDARD.encode(data);
    let mac = Hmac::<sha1::Sha1>::new_from_slice(WORLD.keys.secret_key.expose().as_bytes()).expect("a key");
    let signature = BASE64_STANDARD.encode(mac.chain_update(&policy).finalize().into_bytes());
    let fields = [("key", "key"), ("AWSAccessKeyId", "KEY"), ("policy", &policy), ("signature", &signature)];
    let outcome = upload_form(&fields, b"file");
    assert_ne!(outcome, Err(Code::SignatureDoesNotMatch));
    if outcome.is_ok() {
        let unforeseen = ("x-amz-meta-5f1c9be27d0a4368", "value");
        assert_eq!(upload_form(&[&fields[..], &[unforeseen]].concat(), b"file"), Err(Code::AccessDenied));
    }
}

const BOUNDARY: &str = "--boundary";

fn upload_form(fields: &[(&str, &str)], file: &[u8]) -> Result<Vec<u8>, Code> {
    let start =
        |name: &str| format!("--{BOUNDARY}\r\nContent-Disposition: form-data; name=\"{name}\"\r\n\r\n");
    let fields: String = fields.iter().map(|(name, value)| start(name) + value + "\r\n").collect();
    let body =
        [(fields + &start("file")).as_bytes(), file, format!("\r\n--{BOUNDARY}--\r\n").as_bytes()].concat();
    upload(format!("multipart/form-data; boundary={BOUNDARY}").as_bytes(), &body)
}

fn upload(content_type: &[u8], body: &[u8]) -> Result<Vec<u8>, Code> {
    let world = &*WORLD;
    let head = head(&[b"POST /bucket\ncontent-type:", content_type].concat()).ok_or(Code::BadRequest)?;
    let read = however_split(body, async |mut payload| {
        let mut request = world.request(head.clone())?;
        S3.authenticate(&world.authenticator, &mut request, &mut payload).await?;
        Ok((payload.collect(usize::MAX).await?, request.head.key, request.head.headers))
    });
    read.map(|(file, ..)| file)
}
