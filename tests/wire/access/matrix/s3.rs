use weirgate_model::Operation::{self, *};

use super::Kind::{self, *};
use super::{EVERYONE, Scene, for_each_kind};
use crate::access::operations::{furnish, request, routed};
use crate::harness::{Request, Response};

/// Who is let in. `None` for an operation that S3 has no request for.
#[rustfmt::skip]
fn expected(operation: Operation) -> Option<&'static [Kind]> {
    Some(match operation {
        Preflight => EVERYONE,
        // An anonymous caller gets an empty list.
        ListBuckets => &[Stranger, GuestByAcl, GuestByPolicy, Session, Presigned, Anonymous, StrangersIamUser],
        CreateBucket => &[Stranger, GuestByAcl, GuestByPolicy, Session, Presigned, PresignedV2, StrangersIamUser],
        GetAccountUsage | OtherGet | OtherHead | OtherPut | OtherPost | OtherDelete
            => &[Stranger, GuestByAcl, GuestByPolicy, Presigned, StrangersIamUser],
        ListObjects | ListObjectVersions | ListMultipartUploads => &[GuestByAcl, GuestByPolicy, Session, Presigned],
        HeadBucket | GetBucketAcl | HeadBucketAcl | PutBucketAcl | GetBucketCors | PutBucketCors | DeleteBucketCors
        | GetRequestPayment | GetObject | HeadObject | GetObjectAttributes | PutObject | PostObject | CopyObject
        | DeleteObject | DeleteObjects | GetObjectAcl | HeadObjectAcl | PutObjectAcl | CreateMultipartUpload
        | UploadPart | UploadPartCopy | CompleteMultipartUpload | AbortMultipartUpload | ListParts
            => &[GuestByAcl, GuestByPolicy, Session, Presigned, PresignedV2],
        DeleteBucket | GetBucketLocation | GetBucketVersioning | PutBucketVersioning | GetBucketPolicy
        | PutBucketPolicy | DeleteBucketPolicy | GetBucketPolicyStatus | GetPublicAccessBlock | PutPublicAccessBlock
        | DeletePublicAccessBlock | GetBucketOwnership | PutBucketOwnership | DeleteBucketOwnership
        | GetBucketTagging | PutBucketTagging | DeleteBucketTagging | GetBucketWebsite | PutBucketWebsite
        | DeleteBucketWebsite | GetBucketLifecycle | PutBucketLifecycle | DeleteBucketLifecycle
        | GetBucketEncryption | PutBucketEncryption | DeleteBucketEncryption | GetNotifications | PutNotifications
        | DeleteNotifications | PutRequestPayment | GetObjectLockConfig | PutObjectLockConfig | GetObjectTagging
        | PutObjectTagging | DeleteObjectTagging | GetObjectRetention | PutObjectRetention | GetObjectLegalHold
        | PutObjectLegalHold | GetBucketLogging
            => &[GuestByPolicy, Session, Presigned, PresignedV2],
        // Only the owner's own account, whatever a policy says.
        PutBucketLogging => &[Session, Presigned, PresignedV2],
        GetReplication | PutReplication => &[GuestByPolicy, Session, Presigned],
        UnknownOnBucket | UnknownOnBucketAcl | UnknownOnObject | UnknownOnObjectAcl => &[Presigned, PresignedV2],
        // Swift's, and a plugin's.
        HeadAccount | PutAccountMetadata | PutContainerMetadata | PutObjectMetadata | BulkDelete | ReadUsage
            => return None,
    })
}

fn request_for(operation: Operation, scene: &Scene, upload: &(String, String)) -> Request {
    let client = &scene.client;
    match operation {
        ListBuckets => client.get("/"),
        GetAccountUsage => client.get("/?usage"),
        CreateBucket => client.put("/new"),
        OtherGet => client.get("/?unknown"),
        OtherHead => client.head("/?unknown"),
        OtherPut => client.put("/?unknown"),
        OtherPost => client.post("/?unknown"),
        OtherDelete => client.delete("/?unknown"),
        PutReplication => request(operation, client, upload)
            .unwrap()
            .header("x-amz-geo-endpoint", format!("http://{}", client.address()))
            .header("x-amz-geo-access-key", &scene.neighbour.access_key)
            .header("x-amz-geo-access-secret", &scene.neighbour.secret_key),
        _ => request(operation, client, upload).unwrap_or_else(|| panic!("{operation:?} has no request")),
    }
}

fn is_let_in(request: &Request, reply: &Response) -> bool {
    let was_never_set = reply.status == 404 && request.method == "GET";
    (reply.status < 300 && reply.code().is_empty())
        || was_never_set
        || ["BucketNotEmpty", "NotImplemented"].contains(&reply.code())
}

#[test]
fn each_s3_operation_lets_in_only_the_expected_callers() {
    for_each_kind(|scene| {
        scene.suspend_if_meant();
        let mut surprises = Vec::new();
        let mut upload = None;
        for &operation in Operation::ALL {
            let Some(expected) = expected(operation).map(|kinds| scene.kind.is_among(kinds)) else {
                continue;
            };
            let furnished = upload.get_or_insert_with(|| {
                let upload = furnish(&scene.owner, &scene.neighbour);
                if matches!(scene.kind, GuestByAcl | Suspended) {
                    let both = format!("id={},id={}", scene.owner.id, scene.visitor.id);
                    for target in ["/owner?acl", "/owner/key?acl"] {
                        scene.owner.put(target).header("x-amz-grant-full-control", &both).ok();
                    }
                }
                upload
            });
            scene.allow(&[Some(operation.action()).filter(|action| !action.is_empty()).unwrap_or("s3:*")]);
            // An IAM user needs a right of their own even to copy what is public.
            if scene.kind.is_iam_user() && matches!(operation, CopyObject | UploadPartCopy) {
                scene.allow(&[operation.action(), GetObject.action()]);
            }
            let request = request_for(operation, scene, furnished);
            assert_eq!(routed(&request), operation);
            let reply = scene.signed(request.clone()).send();
            let refusal = if scene.kind == Suspended { "UserSuspended" } else { "AccessDenied" };
            if !(if expected { is_let_in(&request, &reply) } else { reply.code() == refusal }) {
                surprises.push(format!("{operation:?} got {} {}", reply.status, reply.code()));
            }
            upload.take_if(|_| reply.status != 403 && !["GET", "HEAD"].contains(&&*request.method));
        }
        surprises
    });
}
