"""A bucket as a static website."""

import pytest

from harness.server import Server

INDEX = {"IndexDocument": {"Suffix": "index.html"}}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("websites"), "--website-domain", "site.test") as server:
        yield server


@pytest.fixture
def visit(s3, customer, bucket):
    s3.put_bucket_acl(Bucket=bucket, ACL="public-read")
    s3.put_bucket_website(Bucket=bucket, WebsiteConfiguration=INDEX)
    for key in ("index.html", "docs/index.html", "error.html"):
        s3.put_object(Bucket=bucket, Key=key, Body=key, ACL="public-read", ContentType="text/html")
    s3.put_object(Bucket=bucket, Key="private", Body="private")

    def visit(target, method="GET", caller=None):
        caller = caller or customer.with_keys(None)
        return caller.send(method, target, headers={"Host": f"{bucket}.site.test"})

    return visit


def test_a_folder_is_served_by_its_index(visit, bucket):
    assert visit("/").expect(200).body == b"index.html"
    assert visit("/docs/?acl").expect(200).body == b"docs/index.html"
    assert visit("/docs/", "HEAD").expect(200).headers["Content-Type"] == "text/html"
    assert visit("/docs").expect(302).headers["Location"] == f"http://{bucket}.site.test/docs/"


def test_a_site_only_reads_and_only_what_is_public(visit, customer):
    visit("/private").expect(403)
    visit("/private", caller=customer).expect(403)
    visit("/index.html", "DELETE", customer).expect(405)
    visit("/index.html").expect(200)


def test_the_error_document_is_served_with_the_errors_status(visit, s3, bucket):
    for key, shown in (("error.html", True), ("private", False)):
        website = INDEX | {"ErrorDocument": {"Key": key}}
        s3.put_bucket_website(Bucket=bucket, WebsiteConfiguration=website)
        assert (key.encode() in visit("/absent").expect(404).body) == shown
        assert (key.encode() in visit("/private").expect(403).body) == shown


def test_a_visitors_text_stays_text_on_an_error_page(visit):
    page = visit("/index.html?partNumber=%3Cb%3E%22%0D%0AX-Added:%201").expect(400)
    assert page.headers.get_content_type() == "text/html"
    assert b"&lt;b&gt;&quot;" in page.body
    assert b"<b>" not in page.body
    assert "X-Added" not in page.headers
    assert b"<b>" not in visit("/%3Cb%3E").expect(404).body


def test_rules_and_objects_redirect(visit, s3, bucket):
    rules = [
        {"Condition": {"KeyPrefixEquals": "old/"}, "Redirect": {"ReplaceKeyPrefixWith": "new/"}},
        {
            "Condition": {"HttpErrorCodeReturnedEquals": "404"},
            "Redirect": {"HostName": "example.com", "Protocol": "https", "HttpRedirectCode": "307"},
        },
    ]
    s3.put_bucket_website(Bucket=bucket, WebsiteConfiguration=INDEX | {"RoutingRules": rules})
    s3.put_object(Bucket=bucket, Key="moved", ACL="public-read", WebsiteRedirectLocation="/docs/")

    assert s3.get_bucket_website(Bucket=bucket)["RoutingRules"] == rules
    moved = visit("/old/a%20b%0D%0A").expect(301).headers["Location"]
    assert moved == f"http://{bucket}.site.test/new/a%20b%0D%0A"
    assert visit("/absent").expect(307).headers["Location"] == "https://example.com/absent"
    assert visit("/moved").expect(301).headers["Location"] == "/docs/"

    everything = {"RedirectAllRequestsTo": {"HostName": "example.com"}}
    s3.put_bucket_website(Bucket=bucket, WebsiteConfiguration=everything)
    assert visit("/docs/").expect(301).headers["Location"] == "http://example.com/docs/"
    s3.delete_bucket_website(Bucket=bucket)
    assert b"NoSuchWebsiteConfiguration" in visit("/").expect(404).body
