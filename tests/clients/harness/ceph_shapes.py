"""The documents of Ceph's admin API."""

import re

from harness.shapes import Maybe, Tagged

TIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{6}Z")
TEXT_FLAG = re.compile("true|false")

ERROR = Tagged("Error", {"Code": str, "Message": str, "RequestId": re.compile(".+"), "HostId": str})

QUOTA = {
    "enabled": bool,
    "check_on_raw": bool,
    "max_size": int,
    "max_size_kb": int,
    "max_objects": int,
}
BOTH_QUOTAS = Tagged("quota", {"bucket_quota": QUOTA, "user_quota": QUOTA})
SIZES = {
    "size": int,
    "size_actual": int,
    "size_utilized": int,
    "size_kb": int,
    "size_kb_actual": int,
    "size_kb_utilized": int,
    "num_objects": int,
}

SUBUSERS = Tagged("subusers", [Tagged("user", {"id": str, "permissions": str})])
KEYS = Tagged("keys", [Tagged("key", {"user": str, "access_key": str, "secret_key": str})])
SWIFT_KEYS = Tagged("swift_keys", [Tagged("key", {"user": str, "secret_key": str})])
CAPS = Tagged("caps", [Tagged("cap", {"type": str, "perm": str})])
_USER_RECORD = {
    "user_id": str,
    "display_name": str,
    "email": str,
    "suspended": int,
    "max_buckets": int,
    "subusers": SUBUSERS,
    "keys": KEYS,
    "swift_keys": SWIFT_KEYS,
    "caps": CAPS,
    "op_mask": str,
    "default_placement": str,
    "default_storage_class": str,
    "placement_tags": [str],
    "bucket_quota": QUOTA,
    "user_quota": QUOTA,
    "temp_url_keys": [dict],
    "type": re.compile("rgw|root"),
    "mfa_ids": [str],
}
USER = Tagged(
    "user_info",
    _USER_RECORD
    | {"tenant": str, "account_id": Maybe(str), "system": TEXT_FLAG, "admin": TEXT_FLAG},
)
USER_WITH_STATS = Tagged("user_info", USER.shape | {"stats": SIZES})

_PLACEMENT = {"data_pool": str, "data_extra_pool": str, "index_pool": str}
_STORED = {"rgw.main": Maybe(SIZES), "rgw.multimeta": Maybe(SIZES)}
BUCKET = Tagged(
    "stats",
    {
        "bucket": str,
        "num_shards": int,
        "tenant": str,
        "zonegroup": str,
        "placement_rule": str,
        "explicit_placement": _PLACEMENT,
        "id": str,
        "marker": str,
        "index_type": "Normal",
        "owner": str,
        "ver": str,
        "master_ver": str,
        "mtime": TIME,
        "creation_time": TIME,
        "max_marker": str,
        "usage": _STORED,
        "bucket_quota": QUOTA,
    },
)
BUCKETS = Tagged("buckets", [BUCKET])
BUCKET_NAMES = Tagged("buckets", [Tagged("bucket", str)])
INDEX_CHECK = Tagged(
    "bucket_check",
    {
        "invalid_multipart_entries": [str],
        "check_result": {
            "existing_header": {"usage": _STORED},
            "calculated_header": {"usage": _STORED},
        },
    },
)
_GRANT = {
    "type": {"type": int},
    "id": str,
    "email": str,
    "permission": {"flags": int},
    "name": str,
    "group": int,
    "url_spec": str,
}
POLICY = Tagged(
    "policy",
    {
        "acl": {
            "acl_user_map": [Tagged("entry", {"user": str, "acl": int})],
            "acl_group_map": [Tagged("entry", {"group": int, "acl": int})],
            "grant_map": [Tagged("entry", {"id": str, "grant": _GRANT})],
        },
        "owner": {"id": str, "display_name": str},
    },
)

_COUNTERS = {"bytes_sent": int, "bytes_received": int, "ops": int, "successful_ops": int}
_CATEGORIES = [Tagged("entry", {"category": str} | _COUNTERS)]
_HOUR = {"bucket": str, "time": TIME, "epoch": int, "owner": str, "categories": _CATEGORIES}
_ENTRIES = [Tagged("user", {"user": str, "buckets": [Tagged("bucket", _HOUR)]})]
_SUMMARY = [Tagged("user", {"user": str, "categories": _CATEGORIES, "total": _COUNTERS})]
USAGE = Tagged("usage", {"entries": Maybe(_ENTRIES), "summary": Maybe(_SUMMARY)})

NAMES = Tagged("keys", [Tagged("key", str)])
_PAGE = {"keys": NAMES, "count": int, "marker": Maybe(str)}
USER_PAGE = Tagged("result", _PAGE | {"truncated": bool})
METADATA_PAGE = Tagged("result", _PAGE | {"truncated": TEXT_FLAG})


def _metadata(data: object) -> Tagged:
    record = {"key": str, "ver": {"tag": str, "ver": int}, "mtime": TIME, "data": data}
    return Tagged("metadata_info", record)


_ATTRIBUTES = [{"key": str, "val": str}]
_BUCKET_KEY = {
    "name": str,
    "marker": str,
    "bucket_id": str,
    "tenant": str,
    "explicit_placement": _PLACEMENT,
}
_STORED_SUBUSERS = Tagged("subusers", [Tagged("subuser", {"id": str, "permissions": str})])
USER_METADATA = _metadata(_USER_RECORD | {"subusers": _STORED_SUBUSERS, "attrs": _ATTRIBUTES})
BUCKET_METADATA = _metadata(
    {
        "bucket": _BUCKET_KEY,
        "owner": str,
        "creation_time": TIME,
        "linked": TEXT_FLAG,
        "has_bucket_info": TEXT_FLAG,
    }
)
INSTANCE_METADATA = _metadata(
    {
        "bucket_info": {
            "bucket": _BUCKET_KEY,
            "creation_time": TIME,
            "owner": str,
            "flags": int,
            "zonegroup": str,
            "placement_rule": str,
            "has_instance_obj": TEXT_FLAG,
            "quota": QUOTA,
            "num_shards": int,
            "bi_shard_hash_type": int,
            "requester_pays": TEXT_FLAG,
            "has_website": TEXT_FLAG,
            "swift_versioning": TEXT_FLAG,
            "swift_ver_location": str,
            "index_type": int,
            "mdsearch_config": [dict],
            "reshard_status": int,
            "new_bucket_instance_id": str,
        },
        "attrs": _ATTRIBUTES,
    }
)

RATE_LIMIT = {
    "max_read_ops": int,
    "max_write_ops": int,
    "max_list_ops": Maybe(int),
    "max_delete_ops": Maybe(int),
    "max_read_bytes": int,
    "max_write_bytes": int,
    "enabled": bool,
}
