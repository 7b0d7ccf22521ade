//! The head of a request, with its Authorization header, presigned query and session token.

#![cfg_attr(not(test), no_main)]

use weirgate_auth::{Caller, SignedRequest, sha256_hex, sign};
use weirgate_fuzz::{WORLD, head, payload, run};
use weirgate_api::Protocol;
use weirgate_s3::S3;

#[cfg(not(test))]
libfuzzer_sys::fuzz_target!(|data: &[u8]| check(data));

/// No input proves a caller, since none has the secret. Once it is signed with the secret, it does.
pub fn check(data: &[u8]) {
    let (world, Some(mut head)) = (&*WORLD, head(data)) else { return };
    let Ok(mut request) = world.request(head.clone()) else { return };
    let proof = run(S3.authenticate(&world.authenticator, &mut request, &mut payload(b"", 1)));
    assert!(matches!(proof, Ok(Caller::Anonymous) | Err(_)), "{proof:?}");

    let signs = |name: &str| name.to_ascii_lowercase().starts_with("x-amz-") || name == "AWSAccessKeyId";
    if request.query.iter().any(|(name, _)| signs(name)) {
        return;
    }
    head.headers.remove("authorization");
    head.headers.remove("x-amz-security-token");
    sign(&mut head, &sha256_hex(b""), &world.keys, "region", world.engine.now()).expect("a signature");
    let signed = SignedRequest {
        method: &head.method,
        uri: &head.uri,
        headers: &head.headers,
        query: &request.query,
        host_bucket: None,
        plugin_subresources: Some(&[]),
        body_sha256: None,
    };
    let proven = run(world.authenticator.authenticate(&signed)).expect("its own signature to pass");
    assert!(proven.caller.user().is_some());
}
