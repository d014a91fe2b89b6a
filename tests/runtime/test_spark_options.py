from concurrent.futures import ThreadPoolExecutor

from lisa_dist.config.schema import Runtime
from lisa_dist.runtime.spark import merged, spark_session

PATH, EXTENSIONS = "spark.driver.extraClassPath", "spark.sql.extensions"


def test_a_users_connector_is_added_to_delta_and_their_other_options_win():
    ours = {PATH: "/delta.jar:/storage.jar", EXTENSIONS: "Delta", "spark.driver.memory": "4g"}
    theirs = {PATH: "/aws.jar", EXTENSIONS: "Iceberg, Delta", "spark.driver.memory": "9g"}
    assert merged(ours, theirs) == theirs | {PATH: "/aws.jar:/delta.jar:/storage.jar", EXTENSIONS: "Iceberg,Delta"}
    assert merged({}, theirs) == theirs and merged(ours, {}) == ours


def test_a_session_that_is_open_is_left_open_by_a_thread_that_did_not_start_it(spark):
    def use():
        with spark_session(Runtime()) as found:
            return found.sparkContext

    with ThreadPoolExecutor(1) as thread:
        assert thread.submit(use).result() is spark.sparkContext
    assert spark.range(3).count() == 3


def test_a_session_that_was_started_in_the_background_is_the_active_one(spark):
    assert type(spark).getActiveSession().sparkContext is spark.sparkContext
