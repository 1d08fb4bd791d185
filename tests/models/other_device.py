"""A device that is not the CPU and yet computes. A fake GPU has no values, and so cannot train."""

import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map_only


class Elsewhere(torch.Tensor):
    """It says that it is on the meta device, and keeps its values in a CPU tensor."""

    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, values):
        with torch.inference_mode(values.is_inference()):  # a view of a model's table is no inference tensor
            tensor = cls._make_wrapper_subclass(cls, values.shape, values.stride(), dtype=values.dtype, device="meta")
        tensor.held = values
        return tensor

    @classmethod
    def __torch_dispatch__(cls, *_):
        raise AssertionError("a tensor was left on the device")

    def numpy(self):
        raise AssertionError("numpy was asked to read a tensor on the device")

    def tolist(self):
        return self.held.tolist()


class OtherDevice(TorchDispatchMode):
    """Runs what is asked of the meta device, and refuses an operation that mixes it with the CPU."""

    NAME = torch.device("meta")

    def __init__(self):
        super().__init__()
        self.operations = 0

    def __torch_dispatch__(self, function, _types, arguments=(), options=None):
        options = dict(options or {})
        used = [each for each in tree_leaves((arguments, options)) if isinstance(each, torch.Tensor)]
        is_here = any(isinstance(each, Elsewhere) for each in used)
        assert not is_here or all(each.is_meta or not each.dim() for each in used), f"{function} mixes devices"
        if options.get("device") is not None:
            is_here = options["device"] == self.NAME
            options["device"] = torch.device("cpu")
        self.operations += is_here
        arguments, options = tree_map_only(Elsewhere, lambda each: each.held, (arguments, options))
        result = function(*arguments, **options)
        given = {id(each.held): each for each in used if isinstance(each, Elsewhere)}  # as an in-index one returns

        def wrapped(values):
            return given[id(values)] if id(values) in given else Elsewhere(values)

        return tree_map_only(torch.Tensor, wrapped, result) if is_here else result
