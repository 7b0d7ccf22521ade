"""What a gateway on PostgreSQL accepts and refuses when it starts."""

from harness.certificates import Authority
from harness.cluster import gateway, refusal
from harness.daemon import reserve_port
from harness.postgres import PASSWORD, new_schema
from harness.server import Server


def test_local_objects_tie_a_database_and_a_data_directory_together(postgres, tmp_path_factory):
    home, other, plain = (tmp_path_factory.mktemp("gateway") for _ in range(3))
    flags = ("--metadata", postgres.url(new_schema()))
    with Server(home, *flags) as server:
        server.root.send("PUT", "/bucket").expect(200)
        server.root.send("PUT", "/bucket/key", bytes(1 << 20)).expect(200)
        second = Server(other, *flags, WEIRGATE_MASTER_KEY=(home / "data/master.key").read_text())
        assert "several gateways need an S3 store" in refusal(second)
    assert not (home / "data/metadata.redb").exists()

    assert "several gateways need an S3 store" in refusal(second)
    assert "give --metadata" in refusal(Server(home))
    assert "does not know" in refusal(Server(home, "--metadata", postgres.url(new_schema())))
    with Server(plain):
        pass
    assert "weirgate migrate" in refusal(Server(plain, *flags))

    with Server(home, *flags) as server:
        assert server.root.send("GET", "/bucket/key").expect(200).body == bytes(1 << 20)


def test_another_master_key_is_refused(cluster, tmp_path):
    wrong = gateway(tmp_path / "wrong", cluster.url, cluster.blobs, key="6b" * 32)
    assert "another master key" in refusal(wrong)
    none = gateway(tmp_path / "none", cluster.url, cluster.blobs, key="")
    assert "WEIRGATE_MASTER_KEY" in refusal(none)


def test_a_newer_schema_is_refused(postgres, tmp_path):
    schema = new_schema()
    with Server(tmp_path, "--metadata", postgres.url(schema)) as server:
        pass
    postgres.sql(f"update {schema}.weirgate set version = version + 1")
    assert "from a newer release" in refusal(server)


def test_a_role_needs_only_a_schema_of_its_own(postgres, tmp_path):
    name = new_schema()
    postgres.sql(f"create role {name} login password 'p@ss/:'; create schema authorization {name}")
    url = f"postgres://{name}@127.0.0.1:{postgres.port}/postgres?schema={name}"
    with Server(tmp_path, WEIRGATE_METADATA=url, PGPASSWORD="p@ss/:") as server:
        server.root.send("PUT", "/bucket").expect(200)


def test_a_server_that_cannot_be_used_is_named_with_the_cause(postgres, tmp_path):
    def refused(url):
        return refusal(Server(tmp_path, "--metadata", url))

    assert "password authentication failed" in refused(postgres.url().replace("@", "x@"))
    assert "does not exist" in refused(postgres.url().replace("/postgres?", "/missing?"))
    assert "sslmode must be" in refused(postgres.url(query="sslmode=yes"))
    assert "give a URL" in refused(f"mysql://weirgate:{PASSWORD}@127.0.0.1/data")
    with reserve_port() as holder:
        port = holder.getsockname()[1]
        assert f"127.0.0.1:{port}" in refused(postgres.url(port=port))
    with Server(tmp_path):
        pass


def test_tls_holds_the_server_to_its_authority(postgres, tmp_path):
    def server(query):
        url = postgres.url(schema, f"{query}&application_name={schema}")
        return Server(tmp_path, "--metadata", url)

    schema, stranger = new_schema(), Authority(tmp_path)
    ours = f"sslmode=verify-full&sslrootcert={postgres.authority.certificate}"
    encrypted = "select bool_and(ssl) from pg_stat_ssl join pg_stat_activity using (pid)"
    for query in (ours, "sslmode=require"):
        with server(query):
            assert postgres.sql(f"{encrypted} where application_name = '{schema}'") == "t"

    assert "certificate" in refusal(server("sslmode=verify-full"))
    assert "certificate" in refusal(server(f"sslmode=require&sslrootcert={stranger.certificate}"))
    assert "sslrootcert cannot be used" in refusal(server(f"sslrootcert={tmp_path}/missing"))
