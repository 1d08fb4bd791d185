"""Compiles the kernels for real GPUs. A script, because the tests themselves run Triton's interpreter."""

import triton
from triton.backends.compiler import GPUTarget
from triton.compiler import ASTSource

from torch_hmm.chain.backends.triton.calls import constants
from torch_hmm.chain.backends.triton.forward_backward import backward_kernel, forward_kernel
from torch_hmm.chain.backends.triton.viterbi import viterbi_kernel

TYPES = {
    **dict.fromkeys(["context", "order", "first", "lengths", "tags"], "*i64"),
    **dict.fromkeys(["totals", "counts"], "*fp64"),
    "pointers": "*u8",
    "batch": "i32",
}
CASES = [(4, False, "fp32"), (15, True, "fp32"), (45, False, "fp64")]
BUILDS = [(viterbi_kernel, architecture, case) for architecture in (80, 90) for case in CASES]
BUILDS += [
    (kernel, *build) for kernel in (forward_kernel, backward_kernel) for build in [(80, CASES[1]), (90, CASES[2])]
]

for kernel, architecture, (states, gathered, real) in BUILDS:
    fixed = constants(states, gathered) | ({"COUNTED": True} if kernel is backward_kernel else {})
    signature = {name: "constexpr" if name in fixed else TYPES.get(name, f"*{real}") for name in kernel.arg_names}
    compiled = triton.compile(ASTSource(kernel, signature, fixed), target=GPUTarget("cuda", architecture, 32))
    assert compiled.asm["cubin"]
    assert f"sm_{architecture}" in compiled.asm["ptx"]
    print(f"sm_{architecture} K={states}")
