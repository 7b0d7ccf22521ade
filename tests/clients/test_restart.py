"""What a client was told is stored is there after the process ends."""

import pytest

from harness.caller import Caller
from harness.clients import boto3_client
from harness.customers import create_customer
from harness.server import Server


@pytest.mark.parametrize("end", [Server.stop, Server.kill])
def test_keys_objects_and_unfinished_uploads_outlive_the_process(end, own_server):
    customer = create_customer(own_server.root)
    bucket = customer.create_bucket()
    whole, parts = {"Bucket": bucket, "Key": "whole"}, {"Bucket": bucket, "Key": "parts"}
    s3 = boto3_client(customer)
    s3.put_object(**whole, Body=b"whole", Metadata={"colour": "green"})
    upload = s3.create_multipart_upload(**parts)["UploadId"]
    etag = s3.upload_part(**parts, UploadId=upload, PartNumber=1, Body=b"part")["ETag"]

    end(own_server)
    own_server.start()

    s3 = boto3_client(Caller(own_server.endpoint, customer.keys))
    stored = s3.get_object(**whole)
    assert (stored["Body"].read(), stored["Metadata"]) == (b"whole", {"colour": "green"})
    s3.complete_multipart_upload(
        **parts, UploadId=upload, MultipartUpload={"Parts": [{"PartNumber": 1, "ETag": etag}]}
    )
    assert s3.get_object(**parts)["Body"].read() == b"part"
