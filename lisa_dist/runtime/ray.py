"""A Ray connection: the caller's, a cluster's, Ray on Spark, or an embedded one that stays on loopback."""

from __future__ import annotations

import logging
import os
import secrets
import socket
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from lisa_dist.config.schema import Runtime
from lisa_dist.errors import LisaError
from lisa_dist.runtime import signals
from lisa_dist.runtime.host import environment, on_databricks
from lisa_dist.runtime.spark import has_local_master, is_connect
from lisa_dist.runtime.watchdog import watching

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

EMBEDDED = "LISA_EMBEDDED_RAY"
CONNECT_SECONDS = 20
# One token for the life of the process, because Ray caches the first that it reads.
CONFINED = {
    EMBEDDED: "1",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo",
    "NCCL_SOCKET_IFNAME": "lo",
    "RAY_AUTH_MODE": "token",
    "RAY_AUTH_TOKEN": secrets.token_hex(32),
    # Train asks a dashboard whether its run is alive, and would ask the cluster of the machine's last `ray start`.
    # No request can be sent to this port.
    "RAY_API_SERVER_ADDRESS": "http://127.0.0.1:65536",
    "RAY_DEDUP_LOGS_SKIP_REGEX": "Failed to query Ray Train Controller",
    "RAY_worker_niceness": "0",  # at Ray's 15, any other busy process starves the workers
    "RAY_idle_worker_killing_time_threshold_ms": "3600000",  # each has loaded torch, and the next stage needs it
    "RAY_enable_worker_prestart": "0",  # or scoring would get such a process, and not one of those
    "RAY_prestart_worker_first_driver": "0",
    "RAY_TRAIN_HEALTH_CHECK_INTERVAL_S": "0.5",
    "RAY_TRAIN_ENABLE_PREEMPTION_WATCHER": "0",
    "RAY_TRAIN_METRICS_ENABLED": "0",
    "SPT_NOENV": "1",  # or a process's title overwrites the environment by which the watchdog knows it
}


def is_embedded() -> bool:
    return EMBEDDED in os.environ


def runs_on_spark(settings: Runtime) -> bool:
    """On single-node compute, Ray on Spark would make a node of each core, and give none of them the GPU."""
    address = settings.ray_address or os.environ.get("RAY_ADDRESS")
    return address == "spark" or (address is None and on_databricks() and not has_local_master())


def _is_open() -> bool:
    return "ray" in sys.modules and sys.modules["ray"].is_initialized()


def would_embed(settings: Runtime) -> bool:
    address = settings.ray_address or os.environ.get("RAY_ADDRESS") or "local"
    return address == "local" and not _is_open() and not runs_on_spark(settings)


def require_usable_address(settings: Runtime) -> None:
    """Ray Train does not work through Ray Client, and a dashboard's address is for `ray job` alone."""
    if _is_open():
        indirect = sys.modules["ray"].util.client.ray.is_connected()
    else:
        indirect = "://" in (settings.ray_address or os.environ.get("RAY_ADDRESS") or "")
    if indirect:
        raise LisaError(
            "lisa cannot work through a ray:// or http:// address: its driver must be on a node of the cluster. "
            "Submit it there with `ray job submit -- lisa run CONFIG`, and leave runtime.ray_address unset."
        )


@contextmanager
def ray_session(settings: Runtime, spark: Callable[[], SparkSession]) -> Iterator[None]:
    """Connects to Ray for the length of the block. A connection that was already open is left open."""
    address = settings.ray_address or os.environ.get("RAY_ADDRESS")
    require_usable_address(settings)
    if _is_open():
        yield
    elif runs_on_spark(settings):
        with _on_spark(spark()):
            yield
    elif would_embed(settings):
        with embedded_ray(settings.cpus):
            yield
    else:
        with _connected(str(address)):
            yield


@contextmanager
def private_home() -> Iterator[dict[str, str]]:
    """Variables for Ray's own processes. Only a bootstrap file in HOME stops its cloud metadata requests."""
    with tempfile.TemporaryDirectory(prefix="lisa-ray-", ignore_cleanup_errors=True) as home:
        Path(home, "ray_bootstrap_config.yaml").write_text("{}")
        # Workers still need the user's packages and object-store credentials.
        for name in (".local", ".aws", ".azure", ".config"):
            if (Path.home() / name).exists():
                Path(home, name).symlink_to(Path.home() / name)
        yield {"HOME": home}


@contextmanager
def embedded_ray(cpus: int | None = None) -> Iterator[None]:
    """A single-machine Ray that sends nothing out and listens on loopback only."""
    with environment(CONFINED), private_home() as home, watching(home["HOME"]), ExitStack() as stack:
        import ray
        from ray._private import ray_constants

        # Ray reads the switch on import, which a notebook may have done already.
        stack.callback(setattr, ray_constants, "ENABLE_RAY_CLUSTER", ray_constants.ENABLE_RAY_CLUSTER)
        ray_constants.ENABLE_RAY_CLUSTER = False
        stack.callback(ray.shutdown)
        with environment(home), signals.kept():
            ray.init(
                address="local",
                include_dashboard=False,
                num_cpus=cpus,
                object_store_memory=2**29,  # workers read and write the lake themselves, so little passes through
                logging_level=logging.WARNING,
            )
        yield


@contextmanager
def _connected(address: str) -> Iterator[None]:
    import ray
    from ray.exceptions import AuthenticationError

    try:
        host, _, port = address.rpartition(":")
        if host and port.isdigit():  # Ray itself would go on trying for many minutes
            socket.create_connection((host.strip("[]"), int(port)), CONNECT_SECONDS).close()
        with signals.kept():
            ray.init(address=address)
    except AuthenticationError:
        raise LisaError(f"The Ray cluster at {address} refuses this driver. Set RAY_AUTH_TOKEN to its token.") from None
    except RuntimeError as error:
        if "Version mismatch" not in str(error):
            raise
        raise LisaError(f"{' '.join(str(error).split())} Give the driver the cluster's Ray and Python.") from None
    except OSError as error:
        raise LisaError(
            f"No Ray cluster answers at {address} ({error}). Correct runtime.ray_address or RAY_ADDRESS, "
            "or remove both to run on this machine."
        ) from None
    try:
        yield
    finally:
        ray.shutdown()


@contextmanager
def _on_spark(spark: SparkSession) -> Iterator[None]:
    """Ray on every Spark worker. It holds all their cores, so Spark must not be asked to work meanwhile."""
    if is_connect(spark):
        raise LisaError(
            "Ray cannot start on Spark Connect, which serverless and standard-mode Databricks use. "
            "Use classic compute in dedicated mode, or set runtime.ray_address to a Ray cluster or to `local`."
        )
    if os.environ.get("RAY_AUTH_MODE", "token") == "token" and not os.environ.get("RAY_AUTH_TOKEN"):
        raise LisaError(
            "Ray on Spark needs the same RAY_AUTH_TOKEN on the driver and the executors. "
            "Add it to the cluster's environment variables (spark_env_vars)."
        )
    from ray.util.spark import MAX_NUM_WORKER_NODES, setup_ray_cluster, shutdown_ray_cluster

    address, _ = setup_ray_cluster(
        max_worker_nodes=MAX_NUM_WORKER_NODES, head_node_options={"include_dashboard": False}
    )
    try:
        with _connected(address):
            yield
    finally:
        shutdown_ray_cluster()
        os.environ.pop("RAY_ADDRESS", None)
