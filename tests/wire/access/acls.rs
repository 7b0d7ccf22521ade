//! Grants, object ownership and the public access block.

use serde_json::json;

use super::{set_policy, two_customers};
use crate::harness::Request;

fn statuses<const N: usize>(requests: [Request; N]) -> [u16; N] {
    requests.map(|request| request.send().status)
}

#[test]
fn each_grant_opens_what_it_names_and_no_more() {
    let (_server, owner, guest) = two_customers();
    for (grant, on_bucket, on_object) in [
        ("read", [200, 403, 403, 403, 403, 403], [200, 403, 403]),
        ("write", [403, 200, 403, 403, 403, 403], [403, 403, 403]),
        ("read-acp", [403, 403, 200, 200, 403, 403], [403, 200, 403]),
        ("write-acp", [403, 403, 403, 403, 204, 200], [403, 403, 200]),
        ("full-control", [200, 200, 200, 200, 204, 200], [200, 200, 200]),
    ] {
        let grant = format!("x-amz-grant-{grant}");
        owner.put("/owner?acl").header("x-amz-acl", "private").ok();
        owner.put("/owner/key").header(&grant, "emailAddress=\"Guest@example.com\"").ok();
        let change = |target| guest.put(target).header("x-amz-acl", "private");
        let requests = [guest.get("/owner/key"), guest.get("/owner/key?acl"), change("/owner/key?acl")];
        assert_eq!(statuses(requests), on_object, "{grant}");

        owner.put("/owner/key").ok();
        owner.put("/owner?acl").header(&grant, format!("id={}", guest.id)).ok();
        guest.get("/owner/key").fails(403, "AccessDenied");
        guest.get("/owner?policy").fails(403, "AccessDenied");
        let requests = [
            guest.get("/owner"),
            guest.put("/owner/new"),
            guest.get("/owner?acl"),
            guest.get("/owner?requestPayment"),
            guest.delete("/owner?cors"),
            change("/owner?acl"),
        ];
        assert_eq!(statuses(requests), on_bucket, "{grant}");
    }
}

#[test]
fn an_acl_reads_back_as_a_document_that_can_be_put_again() {
    let (server, owner, guest) = two_customers();
    owner.put("/owner/first").header("x-amz-acl", "authenticated-read").ok();
    owner.put("/owner/second").ok();
    let acl = owner.get("/owner/first?acl").ok();
    assert_eq!(acl.all("Permission"), ["READ", "FULL_CONTROL"]);
    owner.put("/owner/second?acl").body(&acl.body).ok();
    assert_eq!(statuses([guest.get("/owner/second"), server.anonymous().get("/owner/second")]), [200, 403]);

    let put = || owner.put("/owner/second?acl");
    put().body(acl.text().replace(">READ<", ">LOOK<")).fails(400, "MalformedACLError");
    put()
        .header("x-amz-grant-read", "emailAddress=nobody@example.com")
        .fails(400, "UnresolvableGrantByEmailAddress");
    put().header("x-amz-acl", "public").fails(400, "InvalidArgument");
    assert_eq!(owner.get("/owner/second?acl").ok().body, acl.body);
}

#[test]
fn ownership_controls_decide_who_owns_a_guests_object() {
    let (_server, owner, guest) = two_customers();
    set_policy(&owner, json!([{"Effect": "Allow", "Action": "s3:PutObject"}]));
    // The statuses with which the bucket's owner and the writer read a plain object, and one handed over.
    for (ownership, plain, handed_over) in [
        ("ObjectWriter", [403, 200], [200, 200]),
        ("BucketOwnerPreferred", [403, 200], [200, 403]),
        ("BucketOwnerEnforced", [200, 403], [200, 403]),
    ] {
        let rule = format!("<Rule><ObjectOwnership>{ownership}</ObjectOwnership></Rule>");
        owner
            .put("/owner?ownershipControls")
            .body(format!("<OwnershipControls>{rule}</OwnershipControls>"))
            .ok();
        guest.put("/owner/plain").ok();
        guest.put("/owner/given").header("x-amz-acl", "bucket-owner-full-control").ok();
        let readers = |key| statuses([owner.get(key), guest.get(key)]);
        assert_eq!((readers("/owner/plain"), readers("/owner/given")), (plain, handed_over), "{ownership}");
    }
    owner.put("/owner/key").header("x-amz-acl", "public-read").fails(400, "AccessControlListNotSupported");
    owner.get("/owner").header("x-amz-expected-bucket-owner", &owner.id).ok();
    owner.get("/owner").header("x-amz-expected-bucket-owner", &guest.id).fails(403, "AccessDenied");
}

#[test]
fn each_public_access_block_closes_its_own_way_in() {
    let (server, owner, _) = two_customers();
    let block = |setting: &str| {
        let body = format!("<PublicAccessBlockConfiguration>{setting}</PublicAccessBlockConfiguration>");
        owner.put("/owner?publicAccessBlock").body(body).ok();
    };
    let is_public = || owner.get("/owner?policyStatus").ok().all("IsPublic");
    assert_eq!(is_public(), ["false"]);
    set_policy(&owner, json!([{"Effect": "Allow", "Action": "s3:ListBucket"}]));
    assert_eq!(is_public(), ["true"]);
    let policy = owner.get("/owner?policy").ok().body;
    for (setting, expected) in [
        ("IgnorePublicAcls", [200, 403, 204, 200]),
        ("BlockPublicAcls", [403, 200, 204, 200]),
        ("BlockPublicPolicy", [200, 200, 403, 200]),
        ("RestrictPublicBuckets", [200, 200, 204, 403]),
    ] {
        block(&format!("<{setting}>true</{setting}>"));
        let requests = [
            owner.put("/owner/key").header("x-amz-acl", "public-read"),
            server.anonymous().get("/owner/key"),
            owner.put("/owner?policy").body(&policy),
            server.anonymous().get("/owner"),
        ];
        assert_eq!(statuses(requests), expected, "{setting}");
    }
}

#[test]
fn a_copy_takes_tags_along_only_for_a_caller_who_may_read_them() {
    let (_server, owner, guest) = two_customers();
    owner.put("/owner/key").header("x-amz-acl", "public-read").header("x-amz-tagging", "client=acme").ok();
    let copy = guest.put("/guest/copy").header("x-amz-copy-source", "owner/key");
    assert!(copy.fails(403, "AccessDenied").contains("REPLACE"));
    copy.clone().header("x-amz-tagging-directive", "REPLACE").ok();
    assert!(guest.get("/guest/copy?tagging").ok().all("Value").is_empty());
    set_policy(&owner, json!([{"Effect": "Allow", "Action": "s3:GetObjectTagging"}]));
    copy.ok();
    assert_eq!(guest.get("/guest/copy?tagging").ok().all("Value"), ["acme"]);
}

#[test]
fn a_suspended_owners_objects_are_closed_also_where_another_would_pay() {
    let (server, owner, guest) = two_customers();
    owner.put("/owner/key").header("x-amz-acl", "public-read").ok();
    owner.put("/paid").ok();
    owner.put("/paid/key").header("x-amz-acl", "public-read").ok();
    let payment = "<RequestPaymentConfiguration><Payer>Requester</Payer></RequestPaymentConfiguration>";
    owner.put("/paid?requestPayment").body(payment).ok();
    let requests = [
        guest.get("/owner/key"),
        guest.put("/guest/copy").header("x-amz-copy-source", "owner/key"),
        guest.get("/paid/key").header("x-amz-request-payer", "requester"),
    ];
    requests.iter().for_each(|request| drop(request.ok()));
    server.root().post("/?ostor-users&emailAddress=owner@example.com&disable").ok();
    requests.iter().for_each(|request| drop(request.fails(403, "UserSuspended")));
}
