"""Options by which Spark's connectors sign in as pyarrow and delta-rs do.

Hadoop looks `${env.NAME}` up on each node, so no secret enters Spark's settings.
"""

import os
from collections.abc import Callable

from lisa_dist.runtime.stores import AZURE_ENDPOINT, AZURE_KEY, AZURE_SAS, S3_ENDPOINT, s3_region, value_of, variable

# Keys in Spark's own settings, and then AWS's usual chain. Hadoop's knows neither profiles nor web identities.
S3_PROVIDERS = (
    "org.apache.hadoop.fs.s3a.TemporaryAWSCredentialsProvider",
    "org.apache.hadoop.fs.s3a.SimpleAWSCredentialsProvider",
    "software.amazon.awssdk.auth.credentials.DefaultCredentialsProvider",
)
KEY_STORE = r"hadoop\.security\.credential\.provider\.path"  # which may hold a key that no setting shows


def hadoop_options() -> dict[str, str]:
    """The endpoints and keys that the environment names."""
    options: dict[str, str] = {}
    if endpoint := value_of(S3_ENDPOINT):
        options |= {"fs.s3a.endpoint": endpoint, "fs.s3a.endpoint.region": s3_region()}
        options["fs.s3a.path.style.access"] = "true"
    if value_of(("AWS_WEB_IDENTITY_TOKEN_FILE", "AWS_PROFILE")):
        options["fs.s3a.aws.credentials.provider"] = S3_PROVIDERS[-1]
    account = os.environ.get("AZURE_STORAGE_ACCOUNT_NAME")
    suffix = f".{account}.dfs.core.windows.net" if account else ""
    if key := variable(AZURE_KEY):
        options[f"fs.azure.account.key{suffix}"] = _looked_up(key)
    elif token := variable(AZURE_SAS):
        options[f"fs.azure.account.auth.type{suffix}"] = "SAS"
        options[f"fs.azure.sas.fixed.token{suffix}"] = _looked_up(token)
    return options


def identity_options(is_set: Callable[[str], bool]) -> dict[str, str]:
    """Each cloud's default identity, unless Spark has been told how to sign in there. `is_set` takes a pattern."""
    by_store = {
        r"fs\.s3a\.aws\.credentials\.provider": {"fs.s3a.aws.credentials.provider": ",".join(S3_PROVIDERS)},
        r"(fs\.gs|google\.cloud)\.auth\.": {"fs.gs.auth.type": "APPLICATION_DEFAULT"},
        rf"fs\.azure\.(account\.(key|auth|oauth)|sas\.)|{KEY_STORE}": _azure_identity(),
    }
    return {name: value for own, options in by_store.items() if not is_set(own) for name, value in options.items()}


def _azure_identity() -> dict[str, str]:
    """A service principal, a workload identity, or else the machine's managed identity."""
    if value_of((*AZURE_KEY, *AZURE_SAS, *AZURE_ENDPOINT)):
        return {}
    tenant, host = os.environ.get("AZURE_TENANT_ID"), os.environ.get("AZURE_AUTHORITY_HOST")
    authority = f"https://{(host or 'login.microsoftonline.com').removeprefix('https://').rstrip('/')}/"
    provider, details = "Msi", {"client.id": os.environ.get("AZURE_CLIENT_ID"), "msi.tenant": tenant}
    if secret := variable(("AZURE_CLIENT_SECRET",)):
        provider = "ClientCreds"
        details |= {"client.secret": _looked_up(secret), "client.endpoint": f"{authority}{tenant}/oauth2/token"}
    elif file := variable(("AZURE_FEDERATED_TOKEN_FILE",)):
        provider = "WorkloadIdentity"
        details |= {"token.file": _looked_up(file), "msi.authority": authority}
    return {
        "fs.azure.account.auth.type": "OAuth",
        "fs.azure.account.oauth.provider.type": f"org.apache.hadoop.fs.azurebfs.oauth2.{provider}TokenProvider",
        **{f"fs.azure.account.oauth2.{name}": value for name, value in details.items() if value},
    }


def _looked_up(name: str) -> str:
    return f"${{env.{name}}}"
