"""Configuration documents as people write them are read, and wrong ones change nothing."""

import json
import re
from dataclasses import replace

import pytest

from harness.customers import unique

RULE = (
    "<LifecycleConfiguration><Rule><ID>a</ID><Status>Enabled</Status>{}</Rule>"
    "</LifecycleConfiguration>"
)
EXPIRY = "<Expiration><Days>30</Days></Expiration>"

DOCUMENTS = {
    "acl": "<AccessControlPolicy><AccessControlList><Grant><Grantee>"
    "<URI>http://acs.amazonaws.com/groups/global/AllUsers</URI></Grantee>"
    "<Permission>READ</Permission></Grant></AccessControlList></AccessControlPolicy>",
    "cors": "<CORSConfiguration><CORSRule><AllowedOrigin>*</AllowedOrigin>"
    "<AllowedMethod>GET</AllowedMethod><MaxAgeSeconds>5</MaxAgeSeconds>"
    "</CORSRule></CORSConfiguration>",
    "encryption": "<ServerSideEncryptionConfiguration><Rule><ApplyServerSideEncryptionByDefault>"
    "<SSEAlgorithm>AES256</SSEAlgorithm></ApplyServerSideEncryptionByDefault>"
    "</Rule></ServerSideEncryptionConfiguration>",
    "lifecycle": RULE.format(
        "<Filter><And><Prefix>größe &amp; </Prefix><Tag><Key>k</Key><Value>v</Value></Tag>"
        f"<ObjectSizeLessThan>9</ObjectSizeLessThan></And></Filter>{EXPIRY}"
    ),
    "object-lock": "<ObjectLockConfiguration><ObjectLockEnabled>Enabled</ObjectLockEnabled><Rule>"
    "<DefaultRetention><Mode>GOVERNANCE</Mode><Days>1</Days></DefaultRetention>"
    "</Rule></ObjectLockConfiguration>",
    "ownershipControls": "<OwnershipControls><Rule><ObjectOwnership>ObjectWriter</ObjectOwnership>"
    "</Rule></OwnershipControls>",
    "publicAccessBlock": "<PublicAccessBlockConfiguration><BlockPublicAcls>true</BlockPublicAcls>"
    "</PublicAccessBlockConfiguration>",
    "requestPayment": "<RequestPaymentConfiguration><Payer>Requester</Payer>"
    "</RequestPaymentConfiguration>",
    "tagging": "<Tagging><TagSet><Tag><Key>größe</Key><Value>v</Value></Tag></TagSet></Tagging>",
    "versioning": "<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>",
    "website": "<WebsiteConfiguration><IndexDocument><Suffix>index.html</Suffix></IndexDocument>"
    "</WebsiteConfiguration>",
}


def spellings(document):
    namespace = '"http://s3.amazonaws.com/doc/2006-03-01/"'
    yield document.replace(">", f" xmlns={namespace}>", 1).encode()
    yield re.sub("<(/?)", r"<\1s3:", document).replace(">", f" xmlns:s3={namespace}>", 1).encode()
    yield f'\n<?xml version="1.0" encoding="UTF-8"?>\n{document}\n'.encode()
    yield document.replace("><", ">\r\n\t<!-- why -->\r\n\t<").encode()
    yield re.sub(">([^<&]+)<", r"><![CDATA[\1]]><", document).encode()
    yield document.encode("utf-8-sig")
    yield document.encode("utf-16")


def malformed(document):
    yield b""
    yield b"{}"
    yield document[:-5].encode()
    yield (document * 2).encode()
    yield document.replace(">", "><Misspelt/>", 1).encode()
    yield document.replace(">", ">stray text", 1).encode()
    yield f'<!DOCTYPE a [<!ENTITY b "c">]>{document}'.encode()
    yield document.replace(">", ">" + "<a>" * 5000, 1).encode()


def new_bucket(customer, subresource):
    bucket = unique("bucket")
    locked = {"x-amz-bucket-object-lock-enabled": str(subresource == "object-lock")}
    customer.send("PUT", f"/{bucket}", headers=locked).expect(200)
    return f"/{bucket}?{subresource}"


@pytest.fixture
def owner(customer):
    return replace(customer, signature="v4")


def put_and_get(owner, target, body):
    reply = owner.send("PUT", target, body)
    assert reply.status == (204 if target.endswith("?policy") else 200), (body, reply.body)
    return owner.send("GET", target).expect(200).body


@pytest.mark.parametrize("subresource", DOCUMENTS)
def test_every_spelling_of_a_document_means_the_same(owner, subresource):
    document = DOCUMENTS[subresource]
    meaning = put_and_get(owner, new_bucket(owner, subresource), document.encode())
    for value in re.findall(">[^<]+</", document):
        assert value.encode() in meaning
    for body in (*spellings(document), meaning):
        assert put_and_get(owner, new_bucket(owner, subresource), body) == meaning, body


@pytest.mark.parametrize("subresource", DOCUMENTS)
def test_a_malformed_document_changes_nothing(owner, subresource):
    target, document = new_bucket(owner, subresource), DOCUMENTS[subresource]
    before = put_and_get(owner, target, document.encode())
    code = "MalformedACLError" if subresource == "acl" else "MalformedXML"
    for body in malformed(document):
        assert owner.send("PUT", target, body).xml(400).findtext("Code") == code, body
    too_long = owner.send("PUT", target, document.encode() + b" " * (512 << 10))
    assert too_long.xml(400).findtext("Code") == "MaxMessageLengthExceeded"
    assert owner.send("GET", target).body == before


@pytest.mark.parametrize(
    "filter_",
    [
        "<Filter>logs/</Filter>",
        "<Filter><And>logs/</And></Filter>",
        "<Filter><prefix>logs/</prefix></Filter>",
        "<Filter><Prefix><Value>logs/</Value></Prefix></Filter>",
        "<Prefix><Value>logs/</Value></Prefix>",
        "<Prefix>logs/</Prefix><Filter/>",
        "<Filter><Prefix/><Prefix>logs/</Prefix></Filter>",
    ],
)
def test_a_mistake_in_a_filter_is_never_taken_for_the_whole_bucket(owner, bucket, filter_):
    reply = owner.send("PUT", f"/{bucket}?lifecycle", RULE.format(filter_ + EXPIRY).encode())
    assert reply.xml(400).findtext("Code") == "MalformedXML"
    owner.send("GET", f"/{bucket}?lifecycle").expect(404)


def test_a_misspelt_part_does_not_shorten_the_object(owner, bucket):
    upload = owner.send("POST", f"/{bucket}/key?uploads").xml().findtext("{*}UploadId")
    target = f"/{bucket}/key?uploadId={upload}"
    etag = owner.send("PUT", f"{target}&partNumber=1", b"text").expect(200).headers["ETag"]
    part = f"<Part><PartNumber>1</PartNumber><ETag>{etag}</ETag></Part>"
    body = (
        f"<CompleteMultipartUpload>{part}{part.replace('Part>', 'part>')}</CompleteMultipartUpload>"
    )
    assert owner.send("POST", target, body.encode()).xml(400).findtext("Code") == "MalformedXML"


def test_an_error_that_quotes_the_request_is_still_xml(owner, bucket):
    error = owner.send("GET", f"/{bucket}/key?versionId=%3Ca%3E%26%01%EF%BF%BF").xml(400)
    assert "'<a>&\ufffd\ufffd'" in error.findtext("Message")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("wrap", [lambda item: item, lambda item: [item]], ids=["single", "list"])
def test_a_policy_takes_a_single_item_for_a_list_and_a_byte_order_mark(
    owner, bucket, wrap, encoding
):
    statement = {
        "Effect": "Allow",
        "Principal": {"AWS": wrap("*")},
        "Action": wrap("s3:ListBucket"),
        "Resource": wrap(f"arn:aws:s3:::{bucket}"),
        "Condition": {"StringEquals": {"s3:prefix": wrap("größe")}},
    }
    policy = json.dumps({"Statement": wrap(statement)}, indent=2, ensure_ascii=False)
    target, visitor = f"/{bucket}?policy", owner.with_keys(None)

    assert put_and_get(owner, target, policy.encode(encoding)) == policy.encode()
    for mistake in (policy[:-1], policy.replace("Condition", "Conditions"), policy + policy):
        reply = owner.send("PUT", target, mistake.encode(encoding))
        assert reply.xml(400).findtext("Code") == "MalformedPolicy"
    visitor.send("GET", f"/{bucket}?prefix=gr%C3%B6%C3%9Fe").expect(200)
    visitor.send("GET", f"/{bucket}").expect(403)
