"""One Spark and one Ray for the whole run, started only if a test asks."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

from lisa_dist.config.schema import Runtime
from lisa_dist.runtime import stores
from lisa_dist.runtime.embedded_spark import FOR_SMALL_DATA
from lisa_dist.runtime.host import collect_seldom, keep_freed_memory
from lisa_dist.runtime.ray import CONFINED, embedded_ray
from lisa_dist.runtime.spark import spark_session

# Set before any test module imports Ray or an S3 client.
os.environ.update(CONFINED, AWS_EC2_METADATA_DISABLED="true")
os.environ.pop("RAY_ADDRESS", None)
# As in the product's own processes.
keep_freed_memory()
collect_seldom()

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """`make test` has two processes: one for all tests that need an engine, and one for the rest."""
    for item in items:
        item.add_marker(
            pytest.mark.xdist_group("engines" if {"spark", "ray_cluster"} & {*item.fixturenames} else "plain")
        )


@pytest.fixture(scope="session")
def spark():
    with spark_session(Runtime(cpus=2, spark=FOR_SMALL_DATA | {"spark.sql.shuffle.partitions": 2})) as session:
        yield session


@pytest.fixture(scope="session")
def ray_cluster():
    with embedded_ray(cpus=2):
        yield


@pytest.fixture(scope="session")
def s3_port():
    command = [sys.executable, Path(__file__).with_name("s3_server.py"), "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as server:
        yield int(server.stdout.readline())
        server.kill()


@pytest.fixture
def store_variables(monkeypatch):
    """Sets the variables for an object store, in place of any that this machine has."""
    for name in [name for name in os.environ if name.startswith(("AWS_", "AZURE_"))]:
        monkeypatch.delenv(name)

    def set_variables(**variables):
        stores._file_system.cache_clear()
        for name, value in {"AWS_EC2_METADATA_DISABLED": "true", **variables}.items():
            monkeypatch.setenv(name, value)

    set_variables()
    yield set_variables
    stores._file_system.cache_clear()


@pytest.fixture
def s3(s3_port, store_variables):
    keys = {"AWS_ACCESS_KEY_ID": "test-key-id", "AWS_SECRET_ACCESS_KEY": "test-secret"}
    store_variables(AWS_ENDPOINT_URL=f"http://127.0.0.1:{s3_port}", **keys)


@pytest.fixture(scope="session", autouse=True)
def one_torch_thread():
    """The tests' networks are so small that a second thread only waits."""
    import torch

    torch.set_num_threads(1)
