//! Whose quota and whose bill it is, for versions, copies, forms, websites and guests.

use crate::harness::{Client, Request, Server};
use crate::quotas::{GB, reserve, used};
use crate::usage::totals;
use crate::versioning::set_versioning;

fn form(client: &Client, target: &str, file: &str) -> Request {
    let body = format!("--b\r\nContent-Disposition: form-data; name=file\r\n\r\n{file}\r\n--b--\r\n");
    client.post(target).header("content-type", "multipart/form-data; boundary=b").body(body)
}

#[test]
fn old_versions_take_up_quota_until_they_are_deleted() {
    let server = Server::start();
    let customer = server.customer("customer");
    customer.set_quota_gb(1);
    let _held = reserve(&customer, "/customer/held", GB - 10).unwrap();
    let put = customer.put("/customer/key").body("12345");
    put.ok();
    set_versioning(&customer, "customer", "Enabled");
    let version = put.ok().header("x-amz-version-id").unwrap().to_owned();
    put.fails(403, "QuotaExceeded");
    customer.delete("/customer/key").ok();
    put.fails(403, "QuotaExceeded");

    // While versioning is suspended, a write frees the null version however old that is.
    set_versioning(&customer, "customer", "Suspended");
    put.ok();
    customer.put("/customer/other").body("1").fails(403, "QuotaExceeded");
    customer.delete(&format!("/customer/key?versionId={version}")).ok();
    customer.put("/customer/other").body("12345").ok();
    assert_eq!(used(&customer, "customer"), 10);
}

#[test]
fn every_way_in_is_held_to_the_destinations_quota_whoever_writes() {
    let server = Server::start();
    let owner = server.customer("owner");
    let guest = server.customer("guest");
    owner.put("/owner?acl").header("x-amz-acl", "public-read-write").ok();
    guest.put("/guest/source").body("123456").ok();
    owner.set_quota_gb(1);
    let _held = reserve(&owner, "/owner/held", GB - 5).unwrap();
    let part = guest.start_upload("/owner/key").part(1).header("x-amz-copy-source", "guest/source");
    for request in [
        guest.put("/owner/key").body("123456"),
        guest.put("/owner/key").header("x-amz-copy-source", "guest/source"),
        part.clone(),
        form(&server.anonymous(), "/owner/key", "123456"),
    ] {
        request.fails(403, "QuotaExceeded");
    }
    part.header("x-amz-copy-source-range", "bytes=1-2").ok();
    form(&server.anonymous(), "/owner/key", "123").ok();
    assert_eq!((used(&owner, "owner"), used(&guest, "guest")), (5, 6));
}

#[test]
fn a_requester_who_agrees_is_billed_and_limited_in_the_owners_place() {
    let server = Server::with(&["--usage-period", "1"]);
    let owner = server.customer("owner");
    let guest = server.customer("guest");
    owner.put("/owner/key").header("x-amz-acl", "public-read").body([0; 1000]).ok();
    guest.get("/owner/key").ok();
    let payment = "<RequestPaymentConfiguration><Payer>Requester</Payer></RequestPaymentConfiguration>";
    owner.put("/owner?requestPayment").body(payment).ok();

    let agreeing = |client: &Client| client.get("/owner/key").header("x-amz-request-payer", "requester");
    guest.get("/owner/key").fails(403, "AccessDenied");
    agreeing(&server.anonymous()).fails(403, "AccessDenied");
    owner.set_limits("ops&default=1");
    assert_eq!(agreeing(&owner).ok().header("x-amz-request-charged"), None);
    guest.set_limits("ops&default=0");
    (0..2).for_each(|_| assert_eq!(agreeing(&guest).ok().header("x-amz-request-charged"), Some("requester")));
    guest.set_limits("ops&default=1");
    agreeing(&guest).ok();
    agreeing(&guest).fails(503, "SlowDown");

    assert_eq!(totals(&server, &owner)["owner"], [3, 2, 0, 0, 1000 + payment.len() as u64, 2000]);
    assert_eq!(totals(&server, &guest)["owner"], [0, 3, 0, 0, 0, 3000]);
}

#[test]
fn visitors_and_forms_are_the_owners_bill_and_preflights_are_nobodys() {
    let server = Server::with(&["--usage-period", "1", "--website-domain", "site.test"]);
    let owner = server.customer("owner");
    let visitor = server.anonymous();
    let website =
        "<WebsiteConfiguration><IndexDocument><Suffix>index</Suffix></IndexDocument></WebsiteConfiguration>";
    owner.put("/owner?acl").header("x-amz-acl", "public-read-write").ok();
    owner.put("/owner?website").body(website).ok();
    owner.put("/owner/index").header("x-amz-acl", "public-read").body("page").ok();
    let form = form(&visitor, "/owner/private", "file");
    form.ok();
    visitor.get("/").header("host", "owner.site.test").ok();
    assert_eq!(visitor.get("/private").header("host", "owner.site.test").send().status, 403);
    let preflight = visitor.request("OPTIONS", "/owner/index").header("origin", "https://example.com");
    preflight.header("access-control-request-method", "GET").ok();

    let uploaded = website.len() + "page".len() + form.body.len();
    assert_eq!(totals(&server, &owner)["owner"], [5, 1, 0, 0, uploaded as u64, 4]);
}
