"""One Spark and one Ray for the whole run, started only if a test asks."""

import os

import pytest
from hypothesis import settings

from lisa_dist.config.schema import Runtime
from lisa_dist.runtime.ray import CONFINED, embedded_ray
from lisa_dist.runtime.spark import FOR_SMALL_DATA, spark_session

# Set before any test module imports Ray or an S3 client.
os.environ.update(CONFINED, AWS_EC2_METADATA_DISABLED="true")
os.environ.pop("RAY_ADDRESS", None)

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


@pytest.fixture(scope="session", autouse=True)
def one_torch_thread():
    """The tests' networks are so small that a second thread only waits."""
    import torch

    torch.set_num_threads(1)
