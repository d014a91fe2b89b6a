"""Finding the two jars that let Spark commit to Delta."""

import os
import signal
import subprocess
import sys
import tempfile
from importlib import metadata
from pathlib import Path

from lisa_dist.config.schema import Runtime
from lisa_dist.errors import LisaError
from lisa_dist.runtime.host import cache_folder

RESOLVE_SECONDS = 30
CENTRAL_ONLY = (
    '<ivysettings><settings defaultResolver="central"/>'
    '<resolvers><ibiblio name="central" m2compatible="true"/></resolvers></ivysettings>'
)
# Tables by path need none of these, and they bring 77 MB with them.
EXCLUDED = [
    "io.delta:delta-kernel-api",
    "io.delta:delta-kernel-defaults",
    "io.delta:delta-kernel-unitycatalog",
    "io.unitycatalog:unitycatalog-client",
    "io.unitycatalog:unitycatalog-hadoop",
]


def delta_jars(settings: Runtime) -> list[Path]:
    """The configured jars, else cached ones, else ones resolved now. Empty where they cannot be had."""
    if settings.delta_jars:
        if jars := _jars_in(Path(settings.delta_jars)):
            return jars
        raise LisaError(
            f"runtime.delta_jars: {settings.delta_jars} lacks the delta-spark or the delta-storage jar. "
            "Put both there, or remove the setting."
        )
    try:
        spark, delta = metadata.version("pyspark"), metadata.version("delta-spark")
    except metadata.PackageNotFoundError:
        return []
    # Only since Delta 4.1 does the name hold Spark's version.
    artifact = "delta-spark_2.13" if delta.startswith("4.0.") else f"delta-spark_{'.'.join(spark.split('.')[:2])}_2.13"
    cache = cache_folder() / f"{artifact}-{delta}"
    if not _jars_in(cache):
        try:
            resolve([f"io.delta:{artifact}:{delta}"], EXCLUDED, cache, settings.ivy_settings)
        except OSError:
            return []
    return _jars_in(cache)


def _jars_in(folder: Path) -> list[Path]:
    jars = sorted(folder.glob("*.jar"))
    complete = all(any(part in jar.name for jar in jars) for part in ("delta-spark", "delta-storage"))
    return jars if complete else []


def resolve(
    packages: list[str], excluded: list[str], cache: Path, ivy_settings: str | None, seconds: int = RESOLVE_SECONDS
) -> None:
    """Lets a throwaway spark-submit do the download, so that a firewall cannot hang or kill the real session."""
    import pyspark

    cache.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=cache.parent) as name:
        scratch = Path(name)
        (scratch / "ivysettings.xml").write_text(CENTRAL_ONLY)
        (scratch / "nothing.py").touch()
        command = [
            str(Path(pyspark.__file__).parent / "bin" / "spark-submit"),
            *("--packages", ",".join(packages), "--exclude-packages", ",".join(excluded)),
            *("--conf", f"spark.jars.ivySettings={ivy_settings or scratch / 'ivysettings.xml'}"),
            *("--conf", f"spark.jars.ivy={scratch}"),
            str(scratch / "nothing.py"),
        ]
        variables = os.environ | {
            "PYSPARK_PYTHON": sys.executable,
            "SPARK_HOME": str(Path(pyspark.__file__).parent),
            "SPARK_LOCAL_IP": "127.0.0.1",
        }
        with subprocess.Popen(command, env=variables, stdout=subprocess.DEVNULL, start_new_session=True) as process:
            try:
                process.wait(seconds)
            except subprocess.TimeoutExpired:
                os.killpg(process.pid, signal.SIGKILL)
        if process.returncode == 0 and not cache.exists():
            (scratch / "jars").rename(cache)
