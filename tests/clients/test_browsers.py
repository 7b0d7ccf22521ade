"""What a web page does: CORS, and uploads by form."""

import pytest
import requests
from botocore.config import Config

from harness.clients import boto3_client

ORIGIN = "https://app.example.com"
RULE = {
    "AllowedOrigins": ["https://*.example.com"],
    "AllowedMethods": ["GET", "POST"],
    "AllowedHeaders": ["x-amz-*"],
    "ExposeHeaders": ["ETag"],
    "MaxAgeSeconds": 60,
}


@pytest.fixture
def preflight(customer, bucket):
    def preflight(origin=ORIGIN, method="GET", headers="X-Amz-Date"):
        asked = {
            "Origin": origin,
            "Access-Control-Request-Method": method,
            "Access-Control-Request-Headers": headers,
        }
        return customer.with_keys(None).send("OPTIONS", f"/{bucket}/key", headers=asked)

    return preflight


def test_a_preflight_must_fit_a_rule_in_origin_method_and_headers(s3, bucket, preflight):
    s3.put_bucket_cors(Bucket=bucket, CORSConfiguration={"CORSRules": [RULE]})

    assert s3.get_bucket_cors(Bucket=bucket)["CORSRules"] == [RULE]
    allowed = preflight().expect(200).headers
    assert allowed["Access-Control-Allow-Origin"] == ORIGIN
    assert allowed["Access-Control-Max-Age"] == "60"
    for reply in (
        preflight(origin="https://example.com.example.org"),
        preflight(method="PUT"),
        preflight(headers="x-amz-date, authorization"),
    ):
        assert "Access-Control-Allow-Origin" not in reply.expect(403).headers


def test_a_bucket_without_rules_answers_every_origin_by_default(preflight):
    assert preflight(method="DELETE").expect(200).headers["Access-Control-Allow-Origin"] == "*"


def test_the_default_can_be_switched_off(own_server):
    root, asked = own_server.root, {"Origin": ORIGIN, "Access-Control-Request-Method": "GET"}
    root.send("PUT", "/bucket").expect(200)
    for value, status in ((0, 403), (1, 200)):
        setting = f"/?ostor-settings&name=ostor.default_cors.enabled&value={value}"
        root.send("PUT", setting).expect(200)
        root.with_keys(None).send("OPTIONS", "/bucket/key", headers=asked).expect(status)


@pytest.fixture(params=["s3", "s3v4"], ids=["v2", "v4"])
def submit(request, customer, bucket):
    signer = boto3_client(customer, Config(signature_version=request.param))

    def submit(file=b"text", changes=None, seconds=600, **signed):
        conditions = [["content-length-range", 1, 300_000], ["starts-with", "$Content-Type", "t"]]
        conditions += [{name: value} for name, value in signed.items()]
        form = signer.generate_presigned_post(bucket, "in/${filename}", signed, conditions, seconds)
        fields = form["fields"] | {"Content-Type": "text/plain"} | (changes or {})
        files = {"file": ("größe 1.txt", file)}
        return requests.post(
            form["url"], fields, files=files, headers={"Origin": ORIGIN}, allow_redirects=False
        )

    return submit


def test_a_form_stores_its_file_as_its_fields_say(submit, s3, bucket):
    file = b"\r\n--" * 70_000
    tags = "<Tagging><TagSet><Tag><Key>a</Key><Value>b</Value></Tag></TagSet></Tagging>"

    reply = submit(file, success_action_status="201", tagging=tags, **{"x-amz-meta-by": "form"})

    assert reply.status_code == 201
    assert "<Key>in/größe 1.txt</Key>" in reply.content.decode()
    read = s3.get_object(Bucket=bucket, Key="in/größe 1.txt")
    assert read["Body"].read() == file
    assert (read["ContentType"], read["Metadata"]) == ("text/plain", {"by": "form"})
    assert read["TagCount"] == 1


def test_a_form_can_send_the_browser_on(submit, customer, bucket):
    reply = submit(success_action_redirect=f"{customer.endpoint}/done?a=b")
    assert reply.status_code == 303
    assert f"/done?a=b&bucket={bucket}&key=in%2Fgr%C3%B6" in reply.headers["Location"]


@pytest.mark.parametrize(
    ("form", "code"),
    [
        ({"changes": {"key": "out/side"}}, "AccessDenied"),
        ({"changes": {"acl": "public-read"}}, "AccessDenied"),
        ({"changes": {"Content-Type": "text/plain, image/svg+xml"}}, "AccessDenied"),
        ({"changes": {"policy": "e30="}}, "SignatureDoesNotMatch"),
        ({"changes": {"Content-Type": "text/plain\r\nX-Added: 1"}}, "InvalidArgument"),
        ({"seconds": -1}, "AccessDenied"),
        ({"file": b""}, "EntityTooSmall"),
        ({"file": bytes(300_001)}, "EntityTooLarge"),
    ],
)
def test_a_form_beyond_its_policy_stores_nothing_and_the_page_learns_why(
    submit, s3, bucket, form, code
):
    reply = submit(**form)

    assert f"<Code>{code}</Code>" in reply.text
    assert reply.headers["Access-Control-Allow-Origin"] == "*"
    assert s3.list_objects_v2(Bucket=bucket)["KeyCount"] == 0


@pytest.mark.parametrize(
    ("disposition", "key"),
    [
        (b'Name="file"; FileName="a.txt"', "a.txt"),
        (b"name=file; filename*=UTF-8''a.txt; filename=\"a.txt\"", "a.txt"),
        (b"name=file; filename=my file.txt", "my file.txt"),
        (b'filename="my name.txt"; name="file"', "my name.txt"),
        (b'name="file"; filename="M\xfcller.txt"', None),
    ],
)
def test_a_file_keeps_its_name_however_the_form_spells_it(s3, bucket, disposition, key):
    form = s3.generate_presigned_post(bucket, "up/${filename}")
    parts = [(f'name="{name}"'.encode(), value.encode()) for name, value in form["fields"].items()]
    start = b"--a=b\r\nContent-Disposition: form-data; %s\r\n\r\n%s\r\n"
    body = b"".join(start % part for part in [*parts, (disposition, b"data")]) + b"--a=b--\r\n"

    reply = requests.post(
        form["url"], body, headers={"Content-Type": "multipart/form-data; boundary=a=b"}
    )

    stored = [each["Key"] for each in s3.list_objects_v2(Bucket=bucket).get("Contents", [])]
    assert (reply.status_code, stored) == ((204, [f"up/{key}"]) if key else (400, []))
