"""Every gateway delivers the server access logs of its own requests."""

from harness.bucket_logs import enable, records
from harness.clients import boto3_client
from harness.waiting import eventually


def test_each_gateways_requests_are_logged_once(cluster, customer, s3, bucket):
    target = customer.create_bucket()
    s3.put_bucket_acl(Bucket=target, ACL="log-delivery-write")
    enable(s3, bucket, target)
    for number, caller in enumerate(cluster.everywhere(customer)):
        # The look that finds the configuration is the first request which is logged there.
        def knows(caller=caller):
            assert "LoggingEnabled" in boto3_client(caller).get_bucket_logging(Bucket=bucket)

        eventually(knows)
        caller.upload(bucket, f"key-{number}", 1)
    keys = sorted(each["key"] for each in records(s3, target, 6))
    assert keys == ["-", "-", "-", "key-0", "key-1", "key-2"]
