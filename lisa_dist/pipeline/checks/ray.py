"""Ray: its nodes, their GPUs, and whether workers can train together."""

from collections import Counter
from collections.abc import Mapping

from lisa_dist.errors import Caution, LisaError, last_line
from lisa_dist.lake.storage import Place
from lisa_dist.pipeline.checks import software
from lisa_dist.pipeline.run import Run


def cluster(run: Run) -> str:
    run.start_ray()
    from lisa_dist.cluster.nodes import alive

    nodes = alive()
    cpus, gpus = sum(node.cpus for node in nodes), sum(node.gpus for node in nodes)
    if cpus < 1:
        raise Caution("Ray has no CPU yet. Scoring waits for a node; training needs a cluster with a minimum size.")
    return f"{len(nodes)} node{'s' * (len(nodes) > 1)} with {cpus:g} CPUs and {gpus:g} GPUs"


def nodes(run: Run, scratch: Place, sources: Mapping[str, Place]) -> str:
    from lisa_dist.cluster.probes import Visit, is_there, visit_nodes

    sources = {name: place for name, place in sources.items() if is_there(place)}
    visits: dict[str, Visit] = {}
    for node, visit in visit_nodes(scratch, sources).items():
        if isinstance(visit, LisaError):
            raise LisaError(f"Ray's {node} cannot run lisa-dist: {visit}. Give it the driver's image or wheel.")
        if visit.workspace_fault:
            raise LisaError(
                f"Ray's {node} does not share the workspace {run.workspace}: {visit.workspace_fault}. "
                "Mount it at the same path on every node, or use an object store and give every node its credentials."
            )
        visits[f"Ray's {node}"] = visit
    software.require_same({name: visit.versions for name, visit in visits.items()})
    found = "each has the driver's versions, and reads and writes its workspace"
    if unseen := sorted({name for visit in visits.values() for name in visit.unseen_sources}):
        return f"{found}; some do not see {', '.join(unseen)}, which only Spark needs"
    return f"{found}{'; each sees the sources' if sources else ''}"


def gpus(run: Run) -> str:
    from lisa_dist.cluster.devices import CURE, gpu_fault, use_gpus

    wanted = run.config.train.gpu
    if wanted is False:
        return "not used, as train.gpu says"
    if use_gpus(None):
        return "torch computes on each"
    if fault := gpu_fault():
        raise LisaError(f"{fault} {CURE}") if wanted else Caution(f"{fault} The CPUs take their place. {CURE}")
    return "Ray has none"


def workers(run: Run) -> str:
    from lisa_dist.cluster.resources import chosen_resources

    resources = run.workers.resources if run.workers else chosen_resources(run.config.train)
    return f"room for {resources.workers}, each with {resources.each}"


def training(run: Run, scratch: Place) -> str:
    from lisa_dist.cluster.probes import all_reduce

    try:
        devices = Counter(all_reduce(run.config.train, scratch))
    except LisaError:
        raise
    except Exception as error:
        raise LisaError(
            f"Ray Train failed: {last_line(error)}. Workers need free resources and open ports between the "
            "nodes; with several network cards, name one in NCCL_SOCKET_IFNAME and GLOO_SOCKET_IFNAME."
        ) from None
    return f"an all-reduce and a checkpoint on {', '.join(f'{count} x {name}' for name, count in devices.items())}"
