"""One reading of the environment's endpoints and keys, handed to pyarrow and delta-rs here, and to Spark in `hadoop`.

Left alone, each of the three reads other variables and spells a path its own way.
"""

import os
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any
from urllib.parse import urlsplit

import pyarrow as pa
from pyarrow import fs

from lisa_dist.errors import LisaError
from lisa_dist.runtime.host import on_databricks

S3, AZURE = ("s3", "s3a"), ("abfs", "abfss")
S3_ENDPOINT = ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT")
S3_REGION = ("AWS_REGION", "AWS_DEFAULT_REGION")
AZURE_ENDPOINT = ("AZURE_STORAGE_ENDPOINT",)
AZURE_KEY = ("AZURE_STORAGE_ACCOUNT_KEY", "AZURE_STORAGE_ACCESS_KEY", "AZURE_STORAGE_KEY")
AZURE_SAS = ("AZURE_STORAGE_SAS_TOKEN", "AZURE_STORAGE_SAS_KEY")
AZURE_IDENTITY = ("AZURE_CLIENT_ID", "AZURE_FEDERATED_TOKEN_FILE", "IDENTITY_ENDPOINT")
GOOGLE_SECONDS = 30  # Arrow would go on trying for 15 minutes, even to sign in without credentials


def variable(names: tuple[str, ...]) -> str | None:
    """The first of these that is set."""
    return next((name for name in names if os.environ.get(name)), None)


def value_of(names: tuple[str, ...]) -> str | None:
    name = variable(names)
    return os.environ[name] if name else None


def s3_region() -> str:
    """For a store of one's own. Without any, a client asks the cloud's metadata service."""
    return value_of(S3_REGION) or "us-east-1"


def _azure_secret(account: str) -> dict[str, str]:
    if os.environ.get("AZURE_STORAGE_ACCOUNT_NAME", account) != account:
        return {}
    if key := value_of(AZURE_KEY):
        return {"account_key": key}
    token = value_of(AZURE_SAS)
    return {"sas_token": token.lstrip("?")} if token else {}


def _azure_account(authority: str) -> tuple[str, str]:
    container, at, _ = authority.partition("@")
    if not at:
        raise LisaError(f"{authority} names no account. Write abfss://CONTAINER@ACCOUNT.dfs.core.windows.net/FOLDER.")
    return container, _account_of(authority)


def _account_of(authority: str) -> str:
    return authority.rpartition("@")[2].partition(".")[0]


def open_store(uri: str) -> tuple[fs.FileSystem, str]:
    """pyarrow's file system for a path or URI, and the path as that file system knows it."""
    scheme, remote, rest = uri.partition("://")
    if not remote:
        return fs.LocalFileSystem(), uri
    authority, slash, path = rest.partition("/")
    system, root = _file_system(scheme, authority)
    return system, root.rstrip("/") + slash + path


@cache
def _file_system(scheme: str, authority: str) -> tuple[fs.FileSystem, str]:
    if scheme in S3 and (endpoint := value_of(S3_ENDPOINT)):
        return fs.S3FileSystem(endpoint_override=endpoint, region=s3_region()), authority
    if scheme in AZURE and (value_of(AZURE_ENDPOINT) or value_of(AZURE_KEY) or value_of(AZURE_SAS)):
        system, root = _Azure(authority), _azure_account(authority)[0]
    else:
        limit = f"?retry_limit_seconds={GOOGLE_SECONDS}" * (scheme in ("gs", "gcs"))
        system, root = fs.FileSystem.from_uri(f"{'s3' if scheme in S3 else scheme}://{authority}{limit}")
    if scheme in AZURE and not _azure_secret(_account_of(authority)):
        require_token(system, root)
    return system, root


@contextmanager
def as_os_errors() -> Iterator[None]:
    """Where Azure yields no token, Arrow raises the bare class, which no handler of a file's errors expects."""
    try:
        yield
    except pa.ArrowException as error:
        if type(error) is not pa.ArrowException:
            raise
        raise OSError(str(error)) from error


@as_os_errors()
def require_token(system: fs.FileSystem, container: str) -> None:
    """Asked about the container itself without a token, Arrow ends the process. So a name beneath it comes first."""
    with suppress(OSError):  # a refusal shows that there is a token, which may be good for other paths
        system.get_file_info(f"{container.rstrip('/')}/_")


class _Azure(fs.AzureFileSystem):
    """It is pickled without its key, since Ray Tune stores its file system in the workspace."""

    def __init__(self, authority: str) -> None:
        self.authority, account = authority, _azure_account(authority)[1]
        options = _azure_secret(account)
        if "sas_token" in options:
            options["sas_token"] = f"?{options['sas_token']}"
        endpoint = urlsplit(value_of(AZURE_ENDPOINT) or f"https://{authority.partition('@')[2]}")
        if endpoint.scheme == "http" and not options:
            raise LisaError(f"An http:// endpoint needs the key of {account}. Set AZURE_STORAGE_ACCOUNT_KEY.")
        # With a leading dot the account goes before the host; without one it goes after, as emulators have it.
        host = endpoint.netloc.removeprefix(account) if endpoint.netloc.startswith(f"{account}.") else endpoint.netloc
        super().__init__(
            account,
            blob_storage_authority=host.replace(".dfs.", ".blob."),
            dfs_storage_authority=host.replace(".blob.", ".dfs."),
            blob_storage_scheme=endpoint.scheme,
            dfs_storage_scheme=endpoint.scheme,
            **options,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return _Azure, (self.authority,)


def delta_options(uri: str) -> dict[str, str]:
    """delta-rs's `storage_options`."""
    scheme, _, rest = uri.partition("://")
    options: dict[str, str] = {}
    if scheme in S3:
        endpoint = value_of(S3_ENDPOINT)
        options["AWS_REGION"] = open_store(uri)[0].region  # pyarrow finds a bucket's region, and delta-rs does not
        options |= {"AWS_ENDPOINT_URL": endpoint} if endpoint else {}
        options |= {"AWS_ALLOW_HTTP": "true"} if endpoint and endpoint.startswith("http://") else {}
    elif scheme in AZURE and "@" in rest:
        account, endpoint = _azure_account(rest.partition("/")[0])[1], value_of(AZURE_ENDPOINT)
        options |= {f"azure_storage_{name}": value for name, value in _azure_secret(account).items()}
        options |= {"allow_http": "true"} if endpoint and endpoint.startswith("http://") else {}
        options |= _emulator_options(endpoint.rstrip("/"), account) if endpoint else {}
        if not (options or endpoint or value_of(AZURE_IDENTITY)) and _is_logged_in():
            options["azure_use_azure_cli"] = "true"
    return options


@cache
def _is_logged_in() -> bool:
    """By `az login`. pyarrow finds that by itself, and delta-rs only if it is told."""
    command = ["az", "account", "get-access-token", "--resource", "https://storage.azure.com", "--output", "none"]
    with suppress(OSError, subprocess.TimeoutExpired):
        return not subprocess.run(command, capture_output=True, timeout=60).returncode
    return False


def _emulator_options(endpoint: str, account: str) -> dict[str, str]:
    """Azurite ignores where a listing should start, and delta-rs allows for that only if it is told."""
    if urlsplit(endpoint).path != f"/{account}":
        return {}
    os.environ["AZURITE_BLOB_STORAGE_URL"] = endpoint.removesuffix(f"/{account}")  # it has no option for this
    return {"azure_storage_use_emulator": "true"}


def spark_uri(uri: str) -> str:
    """The same place as Spark must be told it. A bare path would be looked for in its default file system."""
    if "://" in uri:
        return f"s3a{uri[2:]}" if uri.startswith("s3://") and not on_databricks() else uri
    if on_databricks() and uri.startswith("/dbfs/"):
        return f"dbfs:{uri.removeprefix('/dbfs')}"
    return uri if on_databricks() and uri.startswith("/Volumes/") else f"file:{uri}"


def spark_pattern(uri: str) -> str:
    """The pattern that matches just this file: Spark's readers take every path for a glob."""
    return "".join(f"\\{char}" if char in "\\*?[]{}" else char for char in spark_uri(uri))
