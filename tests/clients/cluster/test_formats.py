"""The stored format rises only when every running gateway can read it, and agrees."""

import time

import pytest

from harness.cluster import gateway
from harness.postgres import new_schema
from harness.waiting import eventually

NOTICE = "it will be used in"


def test_the_format_waits_for_every_gateway_and_then_keeps_older_ones_out(
    postgres, blobs, tmp_path
):
    schema = new_schema()
    url = postgres.url(schema)

    def version():
        return int(postgres.sql(f"select version from {schema}.weirgate"))

    def beat_as_the_first_release():
        postgres.sql(f"set search_path = {schema}; select beat(-1, -1, 60, 0)")

    def logged(words):
        assert words in new.log.read_text()

    keeper = gateway(tmp_path / "keeper", url, blobs, "--keep-format")
    keeper.start()
    with gateway(tmp_path / "new", url, blobs) as new:
        time.sleep(1)
        beat_as_the_first_release()
        keeper.stop()
        time.sleep(1)
        assert NOTICE not in new.log.read_text()

        postgres.sql(f"delete from {schema}.gateways where id = -1")
        eventually(lambda: logged(NOTICE))
        beat_as_the_first_release()
        eventually(lambda: logged("a gateway now holds it back"))
        assert version() == 1

        postgres.sql(f"delete from {schema}.gateways where id = -1")

        def risen():
            assert version() == 2

        eventually(risen, seconds=60)
        logged("no earlier release can open")
        with pytest.raises(AssertionError, match="upgrade this gateway"):
            beat_as_the_first_release()
        with keeper:
            keeper.root.send("PUT", "/bucket").expect(200)


def test_a_new_installation_starts_in_the_newest_format(cluster, postgres):
    schema = cluster.url.rpartition("schema=")[2]
    assert postgres.sql(f"select version from {schema}.weirgate") == "2"
    assert not any(NOTICE in each.log.read_text() for each in cluster.gateways)
