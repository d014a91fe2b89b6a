"""Whether the GPUs that Ray counts are of any use to torch."""

import warnings
from functools import cache

import torch

from lisa_dist.cluster.nodes import Node, alive, on_each
from lisa_dist.errors import LisaError
from lisa_dist.runtime.host import keep_freed_memory

CURE = (
    "Install a torch that is built for this GPU and its driver, put the driver's folder in LD_LIBRARY_PATH, "
    "or set train.gpu: false."
)


def prepare_worker() -> None:
    keep_freed_memory()
    torch.backends.cudnn.allow_tf32 = False  # else a GPU's recurrent layers keep only three digits


def try_gpus(node: Node) -> None:
    """A GPU that is too old for this torch is listed like any other, and fails at its first kernel."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        found = torch.cuda.device_count() if torch.cuda.is_available() else 0
    if found < node.gpus:
        reason = f" ({' '.join(str(said[0].message).split())[:200]})" if said else ""
        raise RuntimeError(f"Ray counts {node.gpus:g} GPU there, and torch {torch.__version__} finds {found}{reason}")
    for index in range(int(node.gpus)):
        try:
            torch.ones(2, device=f"cuda:{index}").sum().item()
        except RuntimeError as error:
            raise RuntimeError(f"{torch.cuda.get_device_name(index)}: {str(error).splitlines()[0]}") from None


@cache
def _fault(nodes: tuple[Node, ...]) -> str | None:
    failed = {node: answer for node, answer in on_each(list(nodes), try_gpus).items() if answer is not None}
    return next((f"torch cannot use the GPUs of {node}: {error}." for node, error in failed.items()), None)


def gpu_fault() -> str | None:
    nodes = tuple(node for node in alive() if node.gpus)
    return _fault(nodes) if nodes else None


def use_gpus(wanted: bool | None) -> bool:
    """By `train.gpu`. Left unset, it takes the GPUs if there are any and all of them work."""
    if wanted is None:
        return any(node.gpus for node in alive()) and not gpu_fault()
    if wanted and (fault := gpu_fault()):
        raise LisaError(f"{fault} {CURE}")
    return wanted
