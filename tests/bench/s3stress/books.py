"""Holds the gateway's objects and counters to what its writers were told."""

import json
from collections.abc import Sequence

from s3bench.client import Client, concurrently
from s3stress.checks import require
from s3stress.writer import Writer, listing, texts


def audit(root: Client, writers: Sequence[Writer]) -> None:
    """The writers share a user and a bucket. Open uploads are counted, then aborted."""
    user, bucket = writers[0].user, writers[0].bucket
    objects = listing(user, bucket)
    concurrently(lambda writer: writer.verify(objects), writers)

    page = user.send("GET", f"{bucket}?uploads").body
    uploads = [
        f"{bucket}/{key}?uploadId={upload}"
        for key, upload in zip(texts("Key", page), texts("UploadId", page), strict=True)
    ]
    parts = [int(size) for each in uploads for size in texts("Size", user.send("GET", each).body)]
    listed = sum(size for size, _ in objects.values()) + sum(parts)

    (owner,) = texts("ID", user.send("GET", "/").body)
    of_user = json.loads(root.send("GET", f"/?ostor-users&id={owner}&space").body)["SpaceStat"]
    of_bucket = json.loads(root.send("GET", f"/admin/bucket?bucket={bucket[1:]}&stats=true").body)
    used = of_bucket["usage"].get("rgw.main", {"size": 0, "num_objects": 0})
    counted = of_user["SizeCurr"], used["size"], used["num_objects"]
    require(
        counted == (listed, listed, len(objects)),
        f"the user's bytes and the bucket's bytes and objects are counted as {counted}, "
        f"but {listed} bytes and {len(objects)} objects are listed",
    )
    for each in uploads:
        user.send("DELETE", each)
