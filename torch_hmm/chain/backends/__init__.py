"""One folder for each back end. The functions here choose one and call it."""

from torch_hmm.chain.backends.dispatch import (
    backward,
    check_name,
    check_torch_only,
    decode,
    forward,
    host_kernels,
    named,
    prepare_cpu,
)

__all__ = ["backward", "check_name", "check_torch_only", "decode", "forward", "host_kernels", "named", "prepare_cpu"]
