"""A GPU for machines without one. Its tensors are the CPU's, but say `cuda:0` and obey CUDA's rules for mixing."""

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves

GPU, CPU = torch.device("cuda", 0), torch.device("cpu")
CLAIMS = {"device": GPU, "is_cpu": False}
# These take tensors from both sides. The first says where the result lies.
BOTH_SIDES = {"copy_", "__set__", "_has_compatible_shallow_copy_type", "view_as", "expand_as", "reshape_as"}
INDEXING = {"__getitem__", "__setitem__"}


def is_there(tensor):
    return getattr(tensor.untyped_storage(), "on_gpu", False)


def put_there(result):
    for tensor in tensors_in(result):
        tensor.untyped_storage().on_gpu = True
    return result


def tensors_in(*things):
    return [leaf for leaf in tree_leaves(things) if isinstance(leaf, Tensor)]


class FalseGpu(TorchFunctionMode):
    operations = 0  # that ran on it

    def __torch_function__(self, function, types, arguments=(), options=None):
        options, name = dict(options or {}), function.__name__
        given = tensors_in(arguments, options)
        if name == "__get__":
            value, asked = function(*arguments), function.__self__.__name__
            return CLAIMS.get(asked, put_there(value)) if is_there(given[0]) else value
        if name in ("to", "cpu", "type_as"):
            return self._moved(name, *arguments, **options)
        if name == "pin_memory":
            return given[0]
        if name == "_parse_to":
            return function(*arguments, **options)
        if options.get("device") is not None:
            wanted = torch.device(options["device"]).type == "cuda"
            result = function(*arguments, **options | {"device": CPU} if wanted else options)
            return put_there(result.clone()) if wanted else result
        if not any(map(is_there, given)):
            return function(*arguments, **options)
        self._check(name, given, arguments)
        self.operations += 1
        result = function(*arguments, **options)
        return result if name in BOTH_SIDES and not is_there(given[0]) else put_there(result)

    def _moved(self, name, tensor, *arguments, **options):
        arguments = [GPU if is_there(own) else CPU for own in tensors_in(arguments)] + [
            own.dtype if isinstance(own, Tensor) else own for own in (*arguments, *options.values())
        ]
        devices = [torch.device(own) for own in arguments if isinstance(own, str | torch.device)]
        there = name != "cpu" and (devices[0].type == "cuda" if devices else is_there(tensor))
        dtype = next((own for own in arguments if isinstance(own, torch.dtype)), tensor.dtype)
        result = tensor.to(dtype, copy=there != is_there(tensor))
        return put_there(result) if there else result

    def _check(self, name, given, arguments):
        if name in ("numpy", "__array__"):
            raise TypeError("A GPU's tensor cannot become an array.")
        if name in INDEXING and is_there(given[0]):  # the indices may be anywhere, and a slice takes a copy
            given = [given[0], *tensors_in(arguments[2:])] if tensors_in(arguments[1]) else given[:1]
        if name not in BOTH_SIDES and any(own.dim() and not is_there(own) for own in given):
            raise RuntimeError(f"{name} got tensors of both the GPU and the CPU.")
