from lisa_dist.runtime.spark import merged

PATH, EXTENSIONS = "spark.driver.extraClassPath", "spark.sql.extensions"


def test_a_users_connector_is_added_to_delta_and_their_other_options_win():
    ours = {PATH: "/delta.jar:/storage.jar", EXTENSIONS: "Delta", "spark.driver.memory": "4g"}
    theirs = {PATH: "/aws.jar", EXTENSIONS: "Iceberg, Delta", "spark.driver.memory": "9g"}
    assert merged(ours, theirs) == theirs | {PATH: "/aws.jar:/delta.jar:/storage.jar", EXTENSIONS: "Iceberg,Delta"}
    assert merged({}, theirs) == theirs and merged(ours, {}) == ours
