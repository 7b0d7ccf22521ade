"""Large objects with more segments than a reader keeps in memory."""

import json
from concurrent.futures import ThreadPoolExecutor


def put_manifest(app, container, name, segments):
    listed = json.dumps([{"path": f"/{container}/{segment}"} for segment in segments])
    app.client.put_object(container, name, listed, query_string="multipart-manifest=put")


def assert_reads_as(app, container, name, data):
    assert app.read(container, name) == data
    for first, last in ((0, 0), (1499, 1502), (7, len(data) - 9)):
        wanted = {"Range": f"bytes={first}-{last}"}
        assert app.read(container, name, headers=wanted) == data[first : last + 1]


def test_manifests_nested_deeply_are_read_whole_and_in_ranges(app, container):
    names = [letter * 900 for letter in "abc"]
    for name in names:
        app.client.put_object(container, name, name[:2].encode())
    many = (names * 200)[:500]
    data, inner = b"", []
    for depth in range(5):
        put_manifest(app, container, f"level-{depth}", many[:250] + inner + many[250:])
        halves = ["".join(name[:2] for name in half).encode() for half in (many[:250], many[250:])]
        data, inner = data.join(halves), [f"level-{depth}"]

    assert_reads_as(app, container, "level-4", data)
    app.client.delete_object(container, names[2])
    app.send("GET", f"/{container}/level-4").expect(409)


def test_a_dynamic_manifest_is_read_across_pages(app, container):
    pieces = {f"part/{number:04}": f"{number},".encode() for number in range(1100)}
    with ThreadPoolExecutor(8) as pool:
        sent = [pool.submit(app.send, "PUT", f"/{container}/{n}", pieces[n]) for n in pieces]
    assert {reply.result().status for reply in sent} == {201}
    manifest = {"X-Object-Manifest": f"{container}/part/"}
    app.client.put_object(container, "big", b"", headers=manifest)

    assert_reads_as(app, container, "big", b"".join(pieces.values()))


def test_a_download_leaves_out_a_segment_that_is_added_meanwhile(app, container):
    app.client.put_object(container, "part/0000", bytes(32 << 20))
    with ThreadPoolExecutor(8) as pool:
        for number in range(1, 1100):
            pool.submit(app.send, "PUT", f"/{container}/part/{number:04}", b"x")
    manifest = {"X-Object-Manifest": f"{container}/part/"}
    app.client.put_object(container, "big", b"", headers=manifest)
    _, pieces = app.client.get_object(container, "big", resp_chunk_size=1 << 20)

    app.send("PUT", f"/{container}/part/1050-late", b"late").expect(201)

    assert b"".join(pieces) == bytes(32 << 20) + b"x" * 1099
