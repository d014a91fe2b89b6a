"""What Spark's connectors are told. None is made, since it would search for credentials."""

import pytest

from lisa_dist.runtime.hadoop import identity_options
from lisa_dist.runtime.spark import _identities

APPLICATION = {"AZURE_CLIENT_ID": "app", "AZURE_TENANT_ID": "acme"}
OAUTH = "fs.azure.account.oauth2."


@pytest.mark.parametrize(
    ("variables", "provider", "details"),
    [
        ({}, "Msi", {}),
        (APPLICATION, "Msi", {"client.id": "app"}),
        (
            APPLICATION | {"AZURE_CLIENT_SECRET": "hunter2"},
            "ClientCreds",
            {
                "client.secret": "${env.AZURE_CLIENT_SECRET}",
                "client.endpoint": "https://login.microsoftonline.com/acme/oauth2/token",
            },
        ),
        (
            APPLICATION | {"AZURE_FEDERATED_TOKEN_FILE": "/token"},
            "WorkloadIdentity",
            {"msi.tenant": "acme", "token.file": "${env.AZURE_FEDERATED_TOKEN_FILE}"},
        ),
    ],
)
def test_azures_variables_choose_the_identity(store_variables, variables, provider, details):
    store_variables(**variables)
    options = identity_options(lambda pattern: False)
    assert options["fs.azure.account.oauth.provider.type"].endswith(f".{provider}TokenProvider")
    assert {name: options[OAUTH + name] for name in details} == details and "hunter2" not in repr(options)
    store_variables(AZURE_STORAGE_ACCOUNT_KEY="key")
    assert not [name for name in identity_options(lambda pattern: False) if "azure" in name]


def test_a_session_gets_each_clouds_default_identity_unless_it_has_its_own(spark, store_variables):
    ours = {name: value for name, value in spark.conf.getAll.items() if name.startswith("fs.")}
    assert ours["fs.gs.auth.type"] == "APPLICATION_DEFAULT"
    assert ours["fs.s3a.aws.credentials.provider"].endswith(".DefaultCredentialsProvider")
    hadoop, key = spark.sparkContext._jsc.hadoopConfiguration(), "fs.azure.account.key.acme.dfs.core.windows.net"
    for name in ours:
        spark.conf.unset(name)
    try:
        hadoop.set(key, "from core-site.xml")
        spark.conf.set("spark.hadoop.fs.gs.auth.type", "UNAUTHENTICATED")
        assert [*_identities(spark)] == ["fs.s3a.aws.credentials.provider"]
    finally:
        hadoop.unset(key)
        spark.conf.unset("spark.hadoop.fs.gs.auth.type")
        for name, value in ours.items():
            spark.conf.set(name, value)
