//! Every XML body of S3, through its handler.

#![cfg_attr(not(test), no_main)]

use std::sync::LazyLock;

use weirgate_fuzz::{WORLD, head, payload, run};
use weirgate_api::{Context, ErrorStyle, Protocol, Result};
use weirgate_s3::S3;

#[cfg(not(test))]
libfuzzer_sys::fuzz_target!(|data: &[u8]| check(data));

/// A part of the root's name, and the request that takes such a body. Each has a bucket of its own.
const REQUESTS: [(&str, &str, &str); 17] = [
    ("AccessControlPolicy", "PUT", "/acl?acl"),
    ("CORSConfiguration", "PUT", "/cors?cors"),
    ("CompleteMultipartUpload", "POST", "/parts/key?uploadId="),
    ("CreateBucket", "PUT", "/create"),
    ("EncryptionConfiguration", "PUT", "/encryption?encryption"),
    ("LegalHold", "PUT", "/hold/key?legal-hold"),
    ("LifecycleConfiguration", "PUT", "/lifecycle?lifecycle"),
    ("NotificationConfiguration", "PUT", "/notification?notification"),
    ("ObjectLockConfiguration", "PUT", "/lock?object-lock"),
    ("OwnershipControls", "PUT", "/ownership?ownershipControls"),
    ("PublicAccessBlock", "PUT", "/block?publicAccessBlock"),
    ("RequestPayment", "PUT", "/payment?requestPayment"),
    ("Retention", "PUT", "/retention/key?retention"),
    ("Tagging", "PUT", "/tagging?tagging"),
    ("VersioningConfiguration", "PUT", "/versioning?versioning"),
    ("WebsiteConfiguration", "PUT", "/website?website"),
    ("", "POST", "/delete?delete"),
];

/// Makes all that the requests need, and gives the id of an upload.
static UPLOAD: LazyLock<String> = LazyLock::new(|| {
    for (_, _, target) in REQUESTS {
        let bucket = target.split(['/', '?']).nth(1).expect("a bucket");
        let locked = ["hold", "lock", "retention"].contains(&bucket);
        send(&format!("PUT /{bucket}\nx-amz-bucket-object-lock-enabled: {locked}"), b"").expect("a bucket");
        send(&format!("PUT /{bucket}/key\ncontent-length: 0"), b"").expect("an object");
    }
let mut txn = WORLD.engine.begin();
let owner = &WORLD.caller.user().expect("a user").id;
    run(txn.save_topic(owner, "topic", None, Default::default())).expect("a topic");
    run(txn.commit()).expect("a commit");
    let started = send("POST /parts/key?uploads", b"").expect("an upload");
    let id = started.split_once("<UploadId>").and_then(|(_, rest)| rest.split_once('<'));
    id.expect("an id").0.into()
});

/// A refusal is the client's fault. What is taken reads back as a document that sets the same again.
pub fn check(data: &[u8]) {
let upload = &*UPLOAD;
let text = String::from_utf8_lossy(data).replace('\0', "");
    let (_, method, target) = REQUESTS.into_iter().find(|(root, ..)| text.contains(root)).expect("the last");
    let id = if target.ends_with('=') { upload.as_str() } else { "" };
    let request = format!("{method} {target}{id}\nx-amz-bypass-governance-retention: true");
    match send(&request, data) {
        Err(error) => {
            assert_ne!(error.code.status(), 500, "{error:?}");
            error.into_reply(ErrorStyle::Xml, "id");
        }
        // An empty setting reads back as not found.
        Ok(_) if method == "PUT" && target.contains('?') => match send(&format!("GET {target}"), b"") {
            Err(error) => assert_eq!(error.code.status(), 404, "{error:?}"),
            Ok(shown) => {
                send(&request, shown.as_bytes()).unwrap_or_else(|error| panic!("{error:?} for {shown}"));
                assert_eq!(send(&format!("GET {target}"), b"").expect("the setting"), shown);
            }
        },
        Ok(_) => {}
    }
}

/// Gives the reply's body.
fn send(request: &str, body: &[u8]) -> Result<String> {
    let world = &*WORLD;
    let mut request = world.request(head(request.as_bytes()).expect("a head"))?;
    run(async {
        let bucket = S3.find_bucket(&world.engine, &mut request, &world.caller).await?;
        let mut context = Context::new(&world.engine, &world.site, &request, &world.caller, request.operation, bucket);
        let permit = S3.authorize(&mut context, &request).await?;
        let reply = S3.handle(permit, &context, &request, &mut payload(body, usize::MAX)).await?;
        Ok(String::from_utf8(reply.into_body().first.into()).expect("UTF-8"))
    })
}
