//! Bodies in aws-chunked.

#![cfg_attr(not(test), no_main)]

use weirgate_auth::sign;
use weirgate_fuzz::{WORLD, head, however_split};
use weirgate_api::{Code, Protocol};
use weirgate_s3::S3;

#[cfg(not(test))]
libfuzzer_sys::fuzz_target!(|data: &[u8]| check(data));

const UNSIGNED: &str = "STREAMING-UNSIGNED-PAYLOAD-TRAILER";
const SIGNED: &str = "STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER";

/// Any data survives being put in chunks, and no input passes for signed chunks.
pub fn check(data: &[u8]) {
    if let Ok(decoded) = decode(data, UNSIGNED) {
        assert!(decoded.len() < data.len());
    }
    assert!(decode(data, SIGNED).is_err());
    let size = data.first().map_or(1, |byte| usize::from(*byte) + 1);
    let framed = |chunk: &[u8]| [format!("{:x}\r\n", chunk.len()).as_bytes(), chunk, b"\r\n"].concat();
    let encoded: Vec<_> = data.chunks(size).chain([&[][..]]).flat_map(framed).collect();
    assert_eq!(decode(&encoded, UNSIGNED).as_deref(), Ok(data));
}

fn decode(body: &[u8], form: &str) -> Result<Vec<u8>, Code> {
let world = &*WORLD;
let mut head = head(b"PUT /bucket/key").expect("a head");
    sign(&mut head, form, &world.keys, "region", world.engine.now()).expect("a signature");
    let read = however_split(body, async |mut payload| {
        let mut request = world.request(head.clone())?;
        S3.authenticate(&world.authenticator, &mut request, &mut payload).await?;
        Ok((payload.collect(usize::MAX).await?, payload.trailers().cloned()))
    });
    read.map(|(data, _)| data)
}
