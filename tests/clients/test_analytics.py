"""pyarrow, and the requests that Hadoop's S3A connector builds a file system from."""

import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.fs

from harness.refusals import refused


def test_pyarrow_writes_reads_and_replaces_a_partitioned_parquet_dataset(customer, bucket):
    files = pyarrow.fs.S3FileSystem(
        access_key=customer.keys.access,
        secret_key=customer.keys.secret,
        endpoint_override=customer.endpoint,
        region="us-east-1",
        retry_strategy=pyarrow.fs.AwsStandardS3RetryStrategy(max_attempts=1),
        request_timeout=120,
    )
    cities = ["São Paulo", "a/b=c", "Oslo"]
    table = pa.table({"id": range(30_000), "year": [2024, 2025] * 15_000, "city": cities * 10_000})
    path = f"{bucket}/sales"

    def write(rows):
        ds.write_dataset(
            rows,
            path,
            filesystem=files,
            format="parquet",
            partitioning=["year", "city"],
            partitioning_flavor="hive",
            existing_data_behavior="delete_matching",
        )
        return ds.dataset(path, filesystem=files, partitioning="hive")

    dataset = write(table)
    assert len(dataset.files) == 6
    assert dataset.to_table().sort_by("id").to_pydict() == table.to_pydict()
    assert dataset.count_rows(filter=ds.field("city") == "a/b=c") == 10_000
    assert write(table.slice(0, 1)).count_rows() == 25_001
    files.delete_dir(path)
    assert files.get_file_info(pyarrow.fs.FileSelector(bucket, recursive=True)) == []


def keys(listing):
    return [entry["Key"] for entry in listing.get("Contents", [])]


def test_a_directory_marker_lists_as_a_directory_and_is_no_file(s3, bucket):
    s3.put_object(Bucket=bucket, Key="out/empty/", ContentType="application/x-directory")
    s3.put_object(Bucket=bucket, Key="out/empty.crc")

    with refused("404"):
        s3.head_object(Bucket=bucket, Key="out/empty")
    marker = s3.head_object(Bucket=bucket, Key="out/empty/")
    assert (marker["ContentLength"], marker["ContentType"]) == (0, "application/x-directory")
    for listing in (s3.list_objects, s3.list_objects_v2):
        probe = listing(Bucket=bucket, Prefix="out/empty/", Delimiter="/", MaxKeys=2)
        assert (keys(probe), probe["IsTruncated"]) == (["out/empty/"], False)
        parent = listing(Bucket=bucket, Prefix="out/", Delimiter="/")
        assert keys(parent) == ["out/empty.crc"]
        assert parent["CommonPrefixes"] == [{"Prefix": "out/empty/"}]


def test_a_directory_is_renamed_by_copies_and_one_delete(s3, bucket):
    names = ["", "day=1 a+b/", "day=1 a+b/part-0", "large"]
    for name in names:
        body = bytes(9 << 20) if name == "large" else name.encode()
        s3.put_object(Bucket=bucket, Key=f"_temporary/{name}", Body=body)

    for entry in s3.list_objects_v2(Bucket=bucket, Prefix="_temporary/")["Contents"]:
        source = {"Bucket": bucket, "Key": entry["Key"]}
        renamed = entry["Key"].replace("_temporary", "out")
        s3.copy(source, bucket, renamed, {"CopySourceIfMatch": entry["ETag"]})
    # The connector also deletes the markers of parents, whether or not they exist.
    doomed = [{"Key": f"_temporary/{name}"} for name in names] + [{"Key": "absent/"}]
    deleted = s3.delete_objects(Bucket=bucket, Delete={"Objects": doomed})

    assert deleted["Deleted"] == doomed
    assert keys(s3.list_objects_v2(Bucket=bucket)) == [f"out/{name}" for name in names]
    assert s3.get_object(Bucket=bucket, Key="out/large")["Body"].read() == bytes(9 << 20)


def test_a_committer_finds_a_pending_upload_and_a_reader_notices_the_change(s3, bucket):
    where = {"Bucket": bucket, "Key": "out/part-0"}
    opened = s3.put_object(**where, Body=b"first")["ETag"]
    upload = s3.create_multipart_upload(**where)["UploadId"]
    etag = s3.upload_part(**where, UploadId=upload, PartNumber=1, Body=b"second")["ETag"]
    assert s3.get_object(**where, IfMatch=opened, Range="bytes=1-2")["Body"].read() == b"ir"

    [pending] = s3.list_multipart_uploads(Bucket=bucket, Prefix="out/")["Uploads"]
    parts = {"Parts": [{"PartNumber": 1, "ETag": etag}]}
    s3.complete_multipart_upload(**where, UploadId=pending["UploadId"], MultipartUpload=parts)

    with refused("PreconditionFailed"):
        s3.get_object(**where, IfMatch=opened, Range="bytes=3-4")
