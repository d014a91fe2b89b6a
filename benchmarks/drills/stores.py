"""Object stores on loopback, with explicit keys."""

import base64
import os
import runpy
import secrets
import shutil
import sys
from pathlib import Path

import pyspark
from pyarrow import fs

from drills.harness import (
    LISA,
    ROOT,
    Process,
    free_port,
    healthy,
    is_listening,
    orders,
    packets_without_route,
    passed,
    published,
)
from lisa_dist.config.schema import Runtime
from lisa_dist.runtime.embedded_spark import FOR_SMALL_DATA
from lisa_dist.runtime.spark import spark_session
from lisa_dist.runtime.stores import delta_options

S3_SECRET = "drill-secret"
COMMANDS = ["run", "score", "export", "status", "clean"]


def connectors() -> list[Path]:
    """Those of the image."""
    add_jars = runpy.run_path(str(ROOT / "deploy" / "add_jars.py"))
    return add_jars["connector_jars"](Path(pyspark.__file__).parent / "jars")


def start_s3() -> fs.FileSystem:
    """Sets only what AWS's own tools need."""
    port = free_port()
    os.environ.update(AWS_ACCESS_KEY_ID="drill-key-id", AWS_SECRET_ACCESS_KEY=S3_SECRET)
    os.environ.update(AWS_ENDPOINT_URL=f"http://127.0.0.1:{port}", AWS_EC2_METADATA_DISABLED="true")
    Process(sys.executable, ROOT / "tests" / "s3_server.py", port).says(str(port))
    return fs.S3FileSystem(endpoint_override=os.environ["AWS_ENDPOINT_URL"], region="us-east-1")


def s3_reader() -> dict[str, str]:
    return {"AWS_ALLOW_HTTP": "true", "AWS_REGION": "us-east-1"}


def stored(store: fs.FileSystem, folder: str) -> dict[str, bytes]:
    entries = store.get_file_info(fs.FileSelector(folder, recursive=True))
    return {entry.path: store.open_input_file(entry.path).read() if entry.is_file else b"" for entry in entries}


def _whole_run(config: Path, store: fs.FileSystem, root: str, secret: str) -> None:
    with store.open_output_stream("lake/orders.csv") as file:
        file.write(orders().to_csv(index=False).encode())
    sets = [f"--set=workspace={root}/lisa", f"--set=data.demand.path={root}/orders.csv"]
    before = stored(store, "lake")
    healthy(Process(LISA, "doctor", config, *sets))
    assert stored(store, "lake") == before, set(stored(store, "lake"))
    outputs = [Process(LISA, command, config, *sets).finish() for command in COMMANDS]
    assert not any(
        secret.encode() in content for content in [*stored(store, "lake").values(), *map(str.encode, outputs)]
    )
    assert packets_without_route() == 0


def s3(config: Path) -> None:
    _whole_run(config, start_s3(), "s3://lake", S3_SECRET)
    published("s3://lake/lisa", "a whole run with source and workspace on S3, and no key stored", **s3_reader())


def azure(config: Path) -> None:
    """It needs `azurite-blob` on the PATH, from npm's package azurite."""
    port, account, key = free_port(), "drill", base64.b64encode(secrets.token_bytes(64)).decode()
    flags = ["--blobHost=127.0.0.1", f"--blobPort={port}", "--disableTelemetry", "--skipApiVersionCheck", "--silent"]
    server = Process(shutil.which("azurite-blob"), *flags, "--inMemoryPersistence", AZURITE_ACCOUNTS=f"{account}:{key}")
    server.until(lambda: is_listening(port))
    os.environ.update(AZURE_STORAGE_ENDPOINT=f"http://127.0.0.1:{port}/{account}", AZURE_STORAGE_ACCOUNT_KEY=key)
    addresses = {f"{service}_storage_authority": f"127.0.0.1:{port}" for service in ("blob", "dfs")}
    addresses |= {f"{service}_storage_scheme": "http" for service in ("blob", "dfs")}
    store = fs.AzureFileSystem(account, account_key=key, **addresses)
    store.create_dir("lake")
    root = f"abfss://lake@{account}.dfs.core.windows.net"
    _whole_run(config, store, root, key)
    what = "a whole run with source and workspace on Azurite, and no key stored"
    published(f"{root}/lisa", what, **delta_options(root))

    # Hadoop needs these for an emulator. The key is the product's to hand over.
    emulator = {"abfs.endpoint": f"127.0.0.1:{port}", "always.use.https": "false", "account.hns.enabled": "false"}
    emulator["networking.library"] = "JDK_HTTP_URL_CONNECTION"
    options = {f"spark.hadoop.fs.azure.{name}": value for name, value in emulator.items()}
    options["spark.driver.extraClassPath"] = os.pathsep.join(map(str, connectors()))
    with spark_session(Runtime(spark=FOR_SMALL_DATA | options)) as spark:
        rows = spark.read.csv(f"{root.replace('abfss', 'abfs')}/orders.csv", header=True).count()
    assert rows == len(orders()) and packets_without_route() == 0
    passed("Spark's own connector reads there with the same key")
