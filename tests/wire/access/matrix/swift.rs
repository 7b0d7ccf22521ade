use hmac::{Hmac, KeyInit, Mac};
use weirgate_api::Peer;
use weirgate_model::Operation::{self, *};
use weirgate_model::{Clock, SystemClock};

use super::Kind::{self, *};
use super::{EVERYONE, NOBODY, Scene, for_each_kind};
use crate::harness::{Customer, Request};

/// Who is let in to the owner's account. Swift takes no session and no signature of S3.
fn expected(operation: Operation) -> &'static [Kind] {
    match operation {
        Preflight => EVERYONE,
        ListBuckets | HeadAccount | PutAccountMetadata | CreateBucket | BulkDelete => NOBODY,
        OtherPut | OtherPost | OtherDelete => NOBODY,
        DeleteBucket => &[GuestByPolicy],
        ListObjects | HeadBucket | PutContainerMetadata | CopyObject => &[GuestByAcl, GuestByPolicy],
        GetObject | HeadObject | PutObject | PutObjectMetadata | DeleteObject => {
            &[GuestByAcl, GuestByPolicy, Presigned]
        }
        _ => panic!("Swift's {operation:?} has no expectation"),
    }
}

/// Every method on every kind of target.
fn requests(scene: &Scene) -> Vec<Request> {
    let mut requests = Vec::new();
    for target in ["", "?bulk-delete", "/owner", "/owner/key"] {
        for method in ["GET", "HEAD", "PUT", "POST", "DELETE", "COPY", "PATCH", "OPTIONS"] {
            let path = format!("/swift/v1/AUTH_{}{target}", scene.owner.id);
            let request = scene.server.anonymous().request(method, &path).body("");
            requests.push(request.header("destination", "owner/copy"));
        }
    }
    requests
}

fn routed(request: &Request) -> Operation {
    let head = http::Request::builder().method(&*request.method).uri(&request.target);
    let head = request.headers.iter().fold(head, |head, (name, value)| head.header(name, value));
    let peer = Peer { address: [127, 0, 0, 1].into(), tls: None, is_confidential: true };
    let parsed = weirgate_swift::Request::parse(head.body(()).unwrap().into_parts().0, peer, "".into());
    weirgate_swift::route(&parsed.unwrap())
}

fn token_of(scene: &Scene, user: &Customer) -> String {
    scene
        .server
        .root()
        .put(&format!("/admin/user?uid={}&subuser=app&access=full&secret=secret", user.id))
        .ok();
    let sign_in = scene.server.anonymous().get("/auth").header("x-auth-user", format!("{}:app", user.id));
    sign_in.header("x-auth-key", "secret").ok().header("x-auth-token").unwrap().into()
}

fn temporary_url(request: Request) -> Request {
    let expires = SystemClock.now().seconds() + 600;
    let (path, joint) =
        request.target.split_once('?').map_or((&*request.target, '?'), |(path, _)| (path, '&'));
    let mac = Hmac::<sha2::Sha256>::new_from_slice(b"url key").unwrap();
    let signature =
        mac.chain_update(format!("{}\n{expires}\n{path}", request.method)).finalize().into_bytes();
    let query = format!("temp_url_sig={}&temp_url_expires={expires}", hex::encode(signature));
    Request { target: format!("{}{joint}{query}", request.target), ..request }
}

#[test]
fn each_swift_operation_lets_in_only_the_expected_callers() {
    for_each_kind(|scene| {
        let visitor = if scene.kind == Reseller { &scene.reseller } else { &scene.visitor };
        let [owners, visitors] = [&scene.owner, visitor].map(|user| token_of(scene, user));
        let as_owner = |path| scene.server.anonymous().post(path).header("x-auth-token", &owners);
        as_owner("/swift/v1").header("x-account-meta-temp-url-key", "url key").ok();
        if matches!(scene.kind, GuestByAcl | Suspended) {
            let id = &scene.visitor.id;
            as_owner("/swift/v1/owner").header("x-container-read", id).header("x-container-write", id).ok();
        }
        scene.suspend_if_meant();
        scene.owner.put("/owner/key").body("private").ok();
        let mut surprises = Vec::new();
        for request in requests(scene) {
            let operation = routed(&request);
            match operation {
                CopyObject => scene.allow(&["s3:PutObject", "s3:GetObject"]),
                _ if operation.action().is_empty() => scene.allow(&["s3:*"]),
                _ => scene.allow(&[operation.action()]),
            }
            let request = match (scene.kind, &scene.session_token) {
                (Anonymous, _) => request,
                // Browsers send no token with a preflight.
                _ if operation == Preflight => request,
                (Presigned, _) => temporary_url(request),
                (PresignedV2, _) => super::presigned_v2(Request { client: scene.client.clone(), ..request }),
                (kind, _) if kind.is_iam_user() => Request { client: scene.client.clone(), ..request },
                (_, token) => request.header("x-auth-token", token.as_ref().unwrap_or(&visitors)),
            };
            let reply = request.send();
            let is_as_expected = if scene.kind.is_among(expected(operation)) {
                reply.status < 300 || (operation, reply.status) == (DeleteBucket, 409)
            } else {
                // Swift answers 401 to a caller whom it does not know, and 403 to one whom it does.
                matches!(reply.status, 401 | 403)
            };
            if !is_as_expected {
                surprises.push(format!("{operation:?} by {} got {}", request.method, reply.status));
            }
            if operation == DeleteObject {
                scene.owner.put("/owner/key").body("private").ok();
            }
        }
        surprises
    });
}
