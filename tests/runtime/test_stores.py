import base64
import os
import pickle
import socketserver
import threading
from http.server import BaseHTTPRequestHandler
from types import SimpleNamespace

import pyarrow as pa
import pytest
from deltalake.exceptions import DeltaError

from lisa_dist import LisaError
from lisa_dist.lake.commits import DeltaRs
from lisa_dist.lake.storage import Place
from lisa_dist.lake.tables import FileWriter, Table, data_files, load_table, open_table, read_file
from lisa_dist.runtime import stores
from lisa_dist.runtime.hadoop import hadoop_options
from lisa_dist.runtime.stores import delta_options, open_store, require_token, spark_uri

KEY, CONTAINER = base64.b64encode(b"a key for tests").decode(), "abfss://lake@acme.dfs.core.windows.net"


def test_an_http_endpoint_alone_is_enough_for_pyarrow_and_delta_rs(s3):
    table = Table(Place("s3://lake/a b/table"), pa.schema({"id": pa.int64()}))
    writer = FileWriter(table, "run")
    writer.write({"id": [7]})
    DeltaRs().replace(table, writer.close(), {}, {})
    (file,) = data_files(open_table(table.place))
    assert read_file(table.place, file).to_pydict() == {"id": [7]}


@pytest.fixture
def azure_requests(store_variables):
    """A server that has nothing, and notes how each request was signed."""
    requests = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(f"{self.path} {self.headers['Authorization']}")
            self.send_error(403)

        do_HEAD = do_GET

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        store_variables(AZURE_STORAGE_ENDPOINT=f"http://127.0.0.1:{server.server_address[1]}/acme")
        yield requests
        server.shutdown()


@pytest.mark.parametrize(
    ("variables", "signature"),
    [
        ({"AZURE_STORAGE_ACCOUNT_KEY": KEY}, "SharedKey acme:"),
        ({"AZURE_STORAGE_KEY": KEY}, "SharedKey acme:"),
        ({"AZURE_STORAGE_SAS_TOKEN": "?sv=1&sig=signed"}, "sig=signed"),
    ],
)
def test_an_azure_key_or_token_reaches_every_client(azure_requests, store_variables, variables, signature):
    store_variables(**variables)
    place = Place(f"{CONTAINER}/table")
    for client in (place.read, lambda: load_table(place)):
        azure_requests.clear()
        with pytest.raises((OSError, DeltaError)):
            client()
        assert azure_requests and all(line.startswith("/acme/lake") and signature in line for line in azure_requests)
    assert f"${{env.{next(iter(variables))}}}" in hadoop_options().values()
    pickled = pickle.dumps(open_store(CONTAINER)[0])
    assert KEY.encode() not in pickled and b"signed" not in pickled
    assert pickle.loads(pickled).equals(open_store(CONTAINER)[0])


def test_an_azure_emulator_without_a_key_is_refused_before_any_search_for_credentials(azure_requests):
    with pytest.raises(LisaError, match="Set AZURE_STORAGE_ACCOUNT_KEY"):
        open_store(CONTAINER)


@pytest.mark.parametrize(
    ("place", "elsewhere", "on_databricks"),
    [
        ("s3://lake/x", "s3a://lake/x", "s3://lake/x"),
        ("/lake/x", "file:/lake/x", "file:/lake/x"),
        ("/dbfs/x", "file:/dbfs/x", "dbfs:/x"),
        ("/Volumes/a/b/c", "file:/Volumes/a/b/c", "/Volumes/a/b/c"),
    ],
)
def test_spark_is_never_left_to_guess_a_paths_file_system(monkeypatch, place, elsewhere, on_databricks):
    assert spark_uri(place) == elsewhere
    monkeypatch.setenv("DATABRICKS_RUNTIME_VERSION", "17.3")
    assert spark_uri(place) == on_databricks


@pytest.mark.parametrize(
    ("endpoint", "emulator"), [("http://127.0.0.1:7/acme/", "http://127.0.0.1:7"), ("https://acme.example", None)]
)
def test_delta_rs_is_told_of_an_emulator(store_variables, endpoint, emulator):
    store_variables(AZURE_STORAGE_ENDPOINT=endpoint, AZURE_STORAGE_ACCOUNT_KEY=KEY, AZURITE_BLOB_STORAGE_URL="")
    assert ("azure_storage_use_emulator" in delta_options(CONTAINER)) == bool(emulator)
    assert os.environ["AZURITE_BLOB_STORAGE_URL"] == (emulator or "")


def test_googles_client_gives_up_within_a_minute():
    system, root = open_store("gs://anonymous@lake/x")  # which has no credentials to look for
    assert root == "lake/x" and 0 < system.__reduce__()[1][0]["retry_time_limit"].total_seconds() < 60


def failing_with(error, asked):
    """In place of a client that would search for credentials."""

    def ask(path):
        asked.append(path)
        raise error

    return SimpleNamespace(get_file_info=ask, open_input_file=ask)


def test_azure_without_a_token_is_an_error_like_any_other_stores(monkeypatch):
    asked = []
    require_token(failing_with(OSError("403"), asked), "lake")
    tokenless = failing_with(pa.ArrowException("no token"), asked)
    with pytest.raises(OSError, match="no token"):
        require_token(tokenless, "lake")
    assert asked == ["lake/_"] * 2
    monkeypatch.setattr(stores, "_file_system", lambda *where: (tokenless, "lake"))
    for ask in (Place.exists, Place.children, Place.walk, Place.read, Place.delete):
        with pytest.raises(OSError, match="no token"):
            ask(Place(f"{CONTAINER}/x"))


@pytest.mark.parametrize("other", [{}, {"AZURE_CLIENT_ID": "id"}, {"AZURE_STORAGE_ACCOUNT_KEY": KEY}])
def test_delta_rs_is_told_of_az_login_unless_there_is_another_way(store_variables, tmp_path, other):
    store_variables(PATH=str(tmp_path), **other)
    for exit_code in (1, 0):
        (tmp_path / "az").write_text(f"#!/bin/sh\nexit {exit_code}\n")
        (tmp_path / "az").chmod(0o755)
        stores._is_logged_in.cache_clear()
        assert ("azure_use_azure_cli" in delta_options(CONTAINER)) == (not other and not exit_code)
    stores._is_logged_in.cache_clear()
