"""Compiles the kernel for real GPUs. A script, because the tests themselves run Triton's interpreter."""

import triton
from triton.backends.compiler import GPUTarget
from triton.compiler import ASTSource

from torch_hmm.chain.triton_viterbi import constants, viterbi_kernel

for architecture in (80, 90):
    for states, gathered, real in [(4, False, "fp32"), (15, True, "fp32"), (45, False, "fp64")]:
        fixed = constants(states, gathered)
        signature = {
            **dict.fromkeys(["emissions", "transitions", "start", "end", "scores"], f"*{real}"),
            **dict.fromkeys(["context", "order", "first", "lengths", "tags"], "*i64"),
            **dict.fromkeys(fixed, "constexpr"),
            "pointers": "*u8",
            "batch": "i32",
        }
        source = ASTSource(viterbi_kernel, {name: signature[name] for name in viterbi_kernel.arg_names}, fixed)
        compiled = triton.compile(source, target=GPUTarget("cuda", architecture, 32))
        assert compiled.asm["cubin"] and f"sm_{architecture}" in compiled.asm["ptx"]
        print(f"sm_{architecture} K={states}")
