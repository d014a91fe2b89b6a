"""Spark's executors and Ray's nodes as machines of their own, which share nothing but the network and the software."""

import json
import shutil
import time
from pathlib import Path

from pyarrow import fs

from drills.harness import BIN, CLUSTER, JOBS, LISA, ROOT, Process, free_port, healthy, passed, published, spark_flags
from drills.stores import connectors, s3_reader, start_s3, stored
from lisa_dist.runtime.ray import private_home

# Its own processes and its own empty disks, with the file in HOME that keeps Ray from asking for cloud metadata.
MACHINE = [
    *("unshare", "--mount", "--pid", "--fork", "--mount-proc", "--kill-child", "sh", "-c"),
    "mount -t tmpfs none /tmp && mount -t tmpfs none /dev/shm && mkdir /tmp/home && cd /tmp/home && "
    'echo {} > ray_bootstrap_config.yaml && HOME=/tmp/home exec "$@"',
    "sh",
]
# Ray lets no node join without it. The node's own address and the drill's namespace keep it on loopback.
MAY_JOIN = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "1"}
SMALL_STORE = f"--object-store-memory={2**28}"


class Ray:
    """The head shares the driver's machine and has no CPU, as under KubeRay."""

    def __init__(self, home: dict[str, str]) -> None:
        port, self.started = free_port(), 0
        self.variables = CLUSTER | home | {"RAY_ADDRESS": f"127.0.0.1:{port}"}
        flags = ["--head", "--block", f"--port={port}", "--num-cpus=0", "--include-dashboard=false", SMALL_STORE]
        self.head = Process(BIN / "ray", "start", *flags, **CLUSTER | home).says("Ray runtime started")

    def add_node(self, *flags: str, **variables: str) -> Process:
        self.started += 1
        ports = 20_000 + 1000 * self.started
        return Process(
            *(*MACHINE, BIN / "ray", "start", "--block", f"--address={self.variables['RAY_ADDRESS']}", "--num-cpus=1"),
            *(f"--node-ip-address=127.0.0.{1 + self.started}", "--dashboard-agent-listen-port=0", SMALL_STORE),
            *(f"--min-worker-port={ports}", f"--max-worker-port={ports + 999}", *flags),
            **CLUSTER | MAY_JOIN | variables,
        ).says("Ray runtime started")


def standalone_spark() -> list[object]:
    """Returns the spark-submit command for it."""
    port, launch = free_port(), [*MACHINE, BIN / "spark-class"]
    variables = CLUSTER | {"SPARK_DAEMON_MEMORY": "512m", "SPARK_DAEMON_JAVA_OPTS": "-XX:TieredStopAtLevel=1"}
    address = ["--host", "127.0.0.1", "--webui-port", 0]
    master = Process(*launch, "org.apache.spark.deploy.master.Master", *address, "--port", port, **variables)
    for _ in range(2):
        size = ["--cores", 1, "--memory", "2g", "--work-dir", "/tmp/work"]
        Process(
            *launch, "org.apache.spark.deploy.worker.Worker", *address, *size, f"spark://127.0.0.1:{port}", **variables
        )
    master.until(lambda: master.output.count("Registering worker") == 2)
    both = ["--conf", "spark.cores.max=2", "--conf", "spark.scheduler.minRegisteredResourcesRatio=1"]
    both += ["--conf", "spark.shuffle.readHostLocalDisk=false"]  # they have one address, but not one disk
    return [BIN / "spark-submit", "--master", f"spark://127.0.0.1:{port}", *both, *spark_flags(*connectors())]


def cluster(config: Path) -> None:
    store = start_s3()
    fs.copy_files(str(config.parent / "orders.parquet"), "lake/orders/all.parquet", destination_filesystem=store)
    sets = ["--set=workspace=s3://lake/lisa", "--set=data.demand.path=s3://lake/orders", "--set=train.workers=2"]
    sets += ["--set=train.steps=600", "--set=forecast.samples=2000"]
    with private_home() as home:
        submit, ray = standalone_spark(), Ray(home)
        nodes = [ray.add_node(), ray.add_node()]
        before = stored(store, "lake")
        healthy(Process(*submit, JOBS / "doctor_run.py", config, *sets, **ray.variables))
        assert stored(store, "lake") == before

        def has_checkpoint() -> bool:
            folder = fs.FileSelector("lake/lisa/checkpoints", recursive=True, allow_not_found=True)
            return any(entry.base_name.endswith(".safetensors") for entry in store.get_file_info(folder))

        run = Process(*submit, JOBS / "run.py", config, *sets, "--json", **ray.variables)
        run.until(has_checkpoint, pause=0.5)
        nodes.pop(0).kill_all()
        run.says("a node is missing")
        time.sleep(65)  # so that one of Ray Train's starts times out
        nodes.append(ray.add_node())
        run.says("Scoring from")
        busy = run.until(lambda: next((node for node in nodes if node.child("ray::_score")), None), pause=0.02)
        busy.kill_all()
        output = run.finish()
        record = json.loads(next(line for line in output.splitlines() if line.startswith('{"')))
        print({stage["stage"]: stage["seconds"] for stage in record["stages"]})
        what = "a node lost in training and replaced, and another lost in scoring for good"
        rows = published("s3://lake/lisa", what, **s3_reader())
        Process(LISA, "score", config, *sets, **ray.variables).finish()
        assert published("s3://lake/lisa", "an undisturbed scoring gives the same rows", **s3_reader()).equals(rows)


def broken_nodes(config: Path) -> None:
    """What `doctor` and `run` say of clusters that are broken on purpose."""
    start_s3()
    on_s3 = "--set=workspace=s3://lake/lisa"
    with private_home() as home:
        ray = Ray(home)

        def says(words: str, *arguments: str, command: str = "doctor", code: int = 2, **variables: str) -> None:
            process = Process(LISA, command, config, "--stored-panel", *arguments, **ray.variables | variables)
            lines = [line for line in process.finish(code).splitlines() if words in line]
            assert lines, process.output
            passed(lines[0].strip())

        says("use a larger cluster", on_s3)
        says("Set RAY_AUTH_TOKEN", on_s3, RAY_AUTH_TOKEN="0" * 64)
        ray.add_node("--num-gpus=1")
        says("does not share the workspace")
        says("Ray counts 1 GPU there, and torch", on_s3, "--set=train.gpu=true")
        Process(LISA, "panel", config, on_s3).finish()
        says("The CPUs take their place", on_s3, command="run", code=0)
        published("s3://lake/lisa", "a run on the CPUs of a node whose GPU torch cannot use", **s3_reader())

        other = shutil.copytree(ROOT / "lisa_dist", config.parent / "other" / "lisa_dist")
        (other / "patch.py").write_text("# another build")
        says("where the driver has", on_s3, PYTHONPATH=str(other.parent))
        ray.add_node(AWS_ENDPOINT_URL="http://127.0.0.1:1")
        says("give every node its credentials", on_s3, command="run")
