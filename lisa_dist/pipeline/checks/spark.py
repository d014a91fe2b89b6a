"""Spark: its version, its executors, and what they reach."""

from lisa_dist.config.sources import Source
from lisa_dist.errors import Caution, LisaError
from lisa_dist.lake.catalog import read_delta, require_catalog, try_catalog_table
from lisa_dist.lake.commits import DeltaRs
from lisa_dist.lake.storage import Place
from lisa_dist.lake.tables import Table
from lisa_dist.pipeline.checks import software, workspace
from lisa_dist.pipeline.run import Run
from lisa_dist.runtime.spark import complaint, has_delta, is_connect
from lisa_dist.scoring.outputs import outputs_of

SAME_ACCESS = "Spark's driver and executors need the same path and the same access."
EXECUTOR_MINUTES = 10  # a new node may have to come up first


def session(run: Run) -> str:
    from lisa_dist.panel.probes import runs_a_job

    spark = run.spark
    if int(spark.version.partition(".")[0]) < 4:
        raise LisaError(f"This is Spark {spark.version}. Use Spark 4.0 or later, which is Databricks 17.3 or later.")
    if not runs_a_job(spark, 60 * EXECUTOR_MINUTES):
        raise LisaError(
            f"No executor took a job in {EXECUTOR_MINUTES} minutes. See that the cluster has room for the cores and "
            "memory that they ask for, that their image can be pulled, and that they can reach the driver."
        )
    way = "through Spark Connect" if is_connect(spark) else f"on {spark.conf.get('spark.master', 'its platform')}"
    return f"Spark {spark.version} {way}, {'with' if has_delta(spark) else 'without'} Delta"


def executors(run: Run) -> str:
    from lisa_dist.panel.probes import executor_versions

    try:
        found = executor_versions(run.spark)
    except Exception as error:
        text = f"Spark's executors cannot run lisa-dist: {complaint(error)} Install it there, and set PYSPARK_PYTHON."
        if isinstance(run.spark_committer, DeltaRs):
            raise LisaError(text) from None
        raise Caution(f"{text} Only large text files with quoted line breaks, or in UTF-16, need that.") from None
    software.require_same(found)
    return f"the driver's versions on {', '.join(sorted(found))}"


def writing(run: Run, scratch: Place) -> str:
    """The way that the panel takes, once it is too large for the driver."""
    from lisa_dist.panel.probes import ROWS, on_every_core

    committer, table = run.spark_committer, Table(scratch / "panel", workspace.SCHEMA)
    committer = DeltaRs() if isinstance(committer, DeltaRs) else committer
    try:
        committer.overwrite(table, on_every_core(run.spark), {})
        values = workspace.values_in(table.place)
    except LisaError:
        raise
    except Exception as error:
        raise LisaError(f"Spark cannot write to {run.workspace}: {complaint(error)} {SAME_ACCESS}") from None
    if values != list(range(ROWS)):
        raise LisaError(f"Of {ROWS} rows that Spark wrote, the driver finds {len(values)}. {SAME_ACCESS}")
    return f"executors write, {committer.name} commits, and delta-rs and pyarrow read it back"


def source(run: Run, setting: str, settings: Source) -> str:
    from lisa_dist.panel.probes import try_source

    try:
        return try_source(run.spark, run.config, setting, settings)
    except LisaError:
        raise
    except Exception as error:
        raise LisaError(
            f"Spark cannot read {settings.path or settings.table}: {complaint(error)} {SAME_ACCESS}"
        ) from None


def columns(run: Run) -> str:
    from lisa_dist.panel.probes import find_columns

    return f"the sources have all {find_columns(run.spark, run.config)} that the settings name"


def catalog(run: Run) -> str:
    require_catalog(run.spark)
    if not run.workspace.is_local and not run.commits_by_spark:  # else nothing shows that Spark has a connector
        _require_connector(run)
    return try_catalog_table(run.spark, outputs_of(run.config).forecasts, str(run.config.publish.table))


def _require_connector(run: Run) -> None:
    with workspace.scratch_folder(run.workspace) as scratch:
        workspace.commit(run, DeltaRs(), scratch)
        try:
            read_delta(run.spark, scratch / DeltaRs.name).collect()
        except Exception as error:
            raise LisaError(f"publish.table needs Spark to read {run.workspace}. {complaint(error)}") from None
