//! Walks the operation table. A new operation does not compile until it has a request here.

use serde_json::json;
use weirgate_api::{Peer, Site};
use weirgate_model::Operation::{self, *};
use weirgate_model::{LimitClass, Needs};

use super::{set_policy, two_customers};
use crate::harness::{Client, Request, in_parallel};

const TAGS: &str = "<Tagging><TagSet><Tag><Key>k</Key><Value>v</Value></Tag></TagSet></Tagging>";

/// A well-formed request on `/owner`, which holds `key`, and an upload of `parts` with one part.
/// `None` for an operation that is not about a bucket's contents or settings.
pub(super) fn request(
    operation: Operation,
    client: &Client,
    (upload, etag): &(String, String),
) -> Option<Request> {
    let of = |subresource: &str| format!("/owner?{subresource}");
    let of_key = |subresource: &str| format!("/owner/key?{subresource}");
    let upload = format!("/owner/parts?uploadId={upload}");
    let part = format!("{upload}&partNumber=2");
    let put = |target: String, body: &str| client.put(&target).body(body);
    Some(match operation {
        ListBuckets | GetAccountUsage | CreateBucket | ReadUsage | OtherGet | OtherHead | OtherPut | OtherPost | OtherDelete => return None,
        HeadAccount | PutAccountMetadata | PutContainerMetadata | PutObjectMetadata | BulkDelete => return None,
        Preflight => client.request("OPTIONS", "/owner/key").header("origin", "https://example.com").header("access-control-request-method", "GET"),
        HeadBucket => client.head("/owner"),
        DeleteBucket => client.delete("/owner"),
        ListObjects => client.get("/owner"),
        ListObjectVersions => client.get(&of("versions")),
        ListMultipartUploads => client.get(&of("uploads")),
        DeleteObjects => client.post(&of("delete")).body("<Delete><Object><Key>key</Key></Object></Delete>"),
        GetBucketLocation => client.get(&of("location")),
        GetBucketAcl => client.get(&of("acl")),
        HeadBucketAcl => client.head(&of("acl")),
        PutBucketAcl => client.put(&of("acl")).header("x-amz-acl", "private"),
        GetBucketVersioning => client.get(&of("versioning")),
        PutBucketVersioning => put(of("versioning"), "<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>"),
        GetBucketPolicy => client.get(&of("policy")),
        PutBucketPolicy => put(of("policy"), r#"{"Statement": {"Effect": "Deny", "Principal": "*", "Action": "s3:RestoreObject", "Resource": "*"}}"#),
        DeleteBucketPolicy => client.delete(&of("policy")),
        GetBucketPolicyStatus => client.get(&of("policyStatus")),
        GetPublicAccessBlock => client.get(&of("publicAccessBlock")),
        PutPublicAccessBlock => put(of("publicAccessBlock"), "<PublicAccessBlockConfiguration/>"),
        DeletePublicAccessBlock => client.delete(&of("publicAccessBlock")),
        GetBucketOwnership => client.get(&of("ownershipControls")),
        PutBucketOwnership => put(of("ownershipControls"), "<OwnershipControls><Rule><ObjectOwnership>ObjectWriter</ObjectOwnership></Rule></OwnershipControls>"),
        DeleteBucketOwnership => client.delete(&of("ownershipControls")),
        GetBucketTagging => client.get(&of("tagging")),
        PutBucketTagging => put(of("tagging"), TAGS),
        DeleteBucketTagging => client.delete(&of("tagging")),
        GetBucketCors => client.get(&of("cors")),
        PutBucketCors => put(of("cors"), "<CORSConfiguration><CORSRule><AllowedOrigin>*</AllowedOrigin>\
            <AllowedMethod>GET</AllowedMethod></CORSRule></CORSConfiguration>"),
        DeleteBucketCors => client.delete(&of("cors")),
        GetBucketWebsite => client.get(&of("website")),
        PutBucketWebsite => put(of("website"), "<WebsiteConfiguration><IndexDocument><Suffix>i</Suffix></IndexDocument></WebsiteConfiguration>"),
        DeleteBucketWebsite => client.delete(&of("website")),
        GetBucketLifecycle => client.get(&of("lifecycle")),
        PutBucketLifecycle => put(of("lifecycle"), "<LifecycleConfiguration><Rule><Status>Enabled</Status><Filter/>\
            <Expiration><Days>9</Days></Expiration></Rule></LifecycleConfiguration>"),
        DeleteBucketLifecycle => client.delete(&of("lifecycle")),
        GetBucketEncryption => client.get(&of("encryption")),
        PutBucketEncryption => put(of("encryption"), "<ServerSideEncryptionConfiguration><Rule><ApplyServerSideEncryptionByDefault>\
            <SSEAlgorithm>AES256</SSEAlgorithm>\
            </ApplyServerSideEncryptionByDefault></Rule></ServerSideEncryptionConfiguration>"),
        DeleteBucketEncryption => client.delete(&of("encryption")),
        GetBucketLogging => client.get(&of("logging")),
        PutBucketLogging => put(of("logging"), "<BucketLoggingStatus/>"),
        GetNotifications => client.get(&of("notification")),
        PutNotifications => put(of("notification"), "<NotificationConfiguration/>"),
        DeleteNotifications => client.delete(&of("notification")),
        GetReplication => client.get(&of("replication")),
        PutReplication => put(of("replication"), "<ReplicationConfiguration><Rule><Status>Disabled</Status>\
            <Destination><Bucket>guest</Bucket></Destination></Rule></ReplicationConfiguration>"),
        GetRequestPayment => client.get(&of("requestPayment")),
        PutRequestPayment => put(of("requestPayment"), "<RequestPaymentConfiguration><Payer>BucketOwner</Payer></RequestPaymentConfiguration>"),
        GetObjectLockConfig => client.get(&of("object-lock")),
        PutObjectLockConfig => put(of("object-lock"), "<ObjectLockConfiguration><ObjectLockEnabled>Enabled</ObjectLockEnabled></ObjectLockConfiguration>"),
        GetObject => client.get("/owner/key"),
        HeadObject => client.head("/owner/key"),
        GetObjectAttributes => client.get(&of_key("attributes")).header("x-amz-object-attributes", "ETag"),
        PutObject => client.put("/owner/key").body("new"),
        PostObject => client.post("/owner").header("content-type", "multipart/form-data; boundary=b").body(
            "--b\r\nContent-Disposition: form-data; name=key\r\n\r\nkey\r\n\
             --b\r\nContent-Disposition: form-data; name=file\r\n\r\nnew\r\n--b--\r\n"),
        CopyObject => client.put("/owner/copy").header("x-amz-copy-source", "guest/public"),
        DeleteObject => client.delete("/owner/key"),
        GetObjectAcl => client.get(&of_key("acl")),
        HeadObjectAcl => client.head(&of_key("acl")),
        PutObjectAcl => client.put(&of_key("acl")).header("x-amz-acl", "private"),
        GetObjectTagging => client.get(&of_key("tagging")),
        PutObjectTagging => put(of_key("tagging"), TAGS),
        DeleteObjectTagging => client.delete(&of_key("tagging")),
        GetObjectRetention => client.get(&of_key("retention")),
        PutObjectRetention => put(of_key("retention"), "<Retention/>"),
        GetObjectLegalHold => client.get(&of_key("legal-hold")),
        PutObjectLegalHold => put(of_key("legal-hold"), "<LegalHold><Status>OFF</Status></LegalHold>"),
        CreateMultipartUpload => client.post(&of_key("uploads")),
        UploadPart => put(part, "part"),
        UploadPartCopy => client.put(&part).header("x-amz-copy-source", "guest/public"),
        CompleteMultipartUpload => client.post(&upload).body(format!(
            "<CompleteMultipartUpload><Part><PartNumber>1</PartNumber><ETag>{etag}</ETag></Part></CompleteMultipartUpload>")),
        AbortMultipartUpload => client.delete(&upload),
        ListParts => client.get(&upload),
        UnknownOnBucket => client.get(&of("inventory")),
        UnknownOnBucketAcl => client.delete(&of("acl")),
        UnknownOnObject => client.post(&of_key("restore")),
        UnknownOnObjectAcl => client.delete(&of_key("acl")),
    })
}

/// The operation that the gateway takes a request for.
pub(super) fn routed(request: &Request) -> Operation {
    let head = http::Request::builder().method(&*request.method).uri(&request.target);
    let head = request.headers.iter().fold(head, |head, (name, value)| head.header(name, value));
    let peer = Peer { address: [127, 0, 0, 1].into(), tls: None, is_confidential: true };
    let site = Site { region: String::new(), domains: Vec::new(), website_domains: Vec::new() };
    let parsed = weirgate_api::Request::parse(head.body(()).unwrap().into_parts().0, peer, "".into(), &site);
    weirgate_s3::Request::new(parsed.unwrap()).operation
}

/// Gives `/owner` what the requests are about.
pub(super) fn furnish(owner: &Client, guest: &Client) -> (String, String) {
    guest.put("/guest/public").header("x-amz-acl", "public-read").body("public").ok();
    for operation in [PutBucketVersioning, PutObjectLockConfig] {
        request(operation, owner, &Default::default()).unwrap().ok();
    }
    owner.put("/owner/key").body("private").ok();
    let upload = owner.start_upload("/owner/parts");
    (upload.id.clone(), upload.add(1, "part").1)
}

/// S3 has no request for these; tests/clients/swift has their refusals.
const SWIFT_ONLY: [Operation; 2] = [PutContainerMetadata, PutObjectMetadata];

/// A preflight is left out: browsers cannot sign one, and it tells nothing of what a bucket holds.
fn on_buckets(client: &Client, upload: &(String, String)) -> Vec<(Operation, Request)> {
    let mut requests = Vec::new();
    for &operation in Operation::ALL {
        match request(operation, client, upload) {
            Some(request) => {
                assert_eq!(routed(&request), operation);
                requests.extend((operation != Preflight).then_some((operation, request)));
            }
            None => assert!(
                matches!(operation.needs(), Needs::Nothing | Needs::SignIn)
                    || SWIFT_ONLY.contains(&operation),
                "{operation:?} has no request"
            ),
        }
    }
    requests
}

#[test]
fn every_operation_on_a_private_bucket_is_refused_to_a_stranger_and_to_an_anonymous_caller() {
    let (server, owner, stranger) = two_customers();
    let upload = furnish(&owner, &stranger);
    let state = || ["versions", "uploads"].map(|list| owner.get(&format!("/owner?{list}")).ok().body);
    let before = state();
    // A system user is a stranger too, but for what is a plugin's route.
    for client in [&*stranger, &server.anonymous(), &server.root()] {
        let is_system = client.access_key == server.root().access_key;
        let mut requests = on_buckets(client, &upload);
        requests
            .retain(|(operation, _)| !(is_system && matches!(operation, GetReplication | PutReplication)));
        requests.iter().for_each(|(_, request)| drop(request.fails(403, "AccessDenied")));
        client.get("/owner/absent").fails(403, "AccessDenied");
        client.get("/owner/key?versionId=null").fails(403, "AccessDenied");
        assert!(!client.get("/").ok().all("Name").contains(&"owner".into()));
    }
    stranger.put("/guest/stolen").header("x-amz-copy-source", "owner/key").fails(403, "AccessDenied");
    stranger
        .start_upload("/guest/stolen")
        .part(1)
        .header("x-amz-copy-source", "owner/key")
        .fails(403, "AccessDenied");
    stranger.put("/owner").fails(409, "BucketAlreadyExists");
    for (method, target) in [("PUT", "/new"), ("GET", "/?usage"), ("POST", "/")] {
        server.anonymous().request(method, target).fails(403, "AccessDenied");
    }
    assert_eq!(state(), before);
}

#[test]
fn a_policy_opens_and_closes_each_operation_by_its_own_action() {
    let (_server, owner, guest) = two_customers();
    let principal = json!({"AWS": format!("arn:aws:iam:::user/{}", guest.id)});
    // No policy lets another account change a bucket's logging.
    let can_be_opened =
        |operation: &&Operation| !operation.action().is_empty() && **operation != PutBucketLogging;
    for &operation in Operation::ALL.iter().filter(can_be_opened) {
        let Some(request) = request(operation, &guest, &furnish(&owner, &guest)) else { continue };
        set_policy(
            &owner,
            json!([{"Effect": "Allow", "Principal": principal, "NotAction": operation.action()}]),
        );
        let refused = request.send();
        assert_eq!(refused.code(), "AccessDenied", "{operation:?}: {refused:?}");

        set_policy(
            &owner,
            json!([{"Effect": "Allow", "Principal": principal, "Action": operation.action()}]),
        );
        let reply = request.send();
        let never_set = reply.status == 404 && request.method == "GET";
        let passed = reply.status < 300 && reply.code().is_empty();
        assert!(passed || never_set || reply.code() == "BucketNotEmpty", "{operation:?}: {reply:?}");
    }
}

#[test]
fn every_operation_counts_against_the_limit_of_its_class() {
    let (_server, owner, guest) = two_customers();
    let requests = on_buckets(&owner, &furnish(&owner, &guest));
    owner.set_limits("ops&default=1");
    for class in [LimitClass::Get, LimitClass::Put, LimitClass::List, LimitClass::Delete, LimitClass::Default]
    {
        let (_, first) = requests.iter().find(|(operation, _)| operation.class() == class).unwrap();
        assert_ne!(first.send().status, 503);
    }
    in_parallel(requests.len(), |index| requests[index].1.fails(503, "SlowDown"));
}
