"""`exp` and `log` of a vector, by power series. LLVM's own would call the C library once for each lane."""

import math
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from torch_hmm.core.fast.simd import LANES, call

# log 2 in two parts. The first is so short that its product with any exponent is exact.
_LOG_2_HEAD = 355 / 512
_LOG_2_TAIL = float(Decimal(2).ln() - Decimal(_LOG_2_HEAD))
# By the bits of a float: as many terms as it can tell apart, over the range that the series is used on.
_EXP_TERMS = {32: 8, 64: 14}
_ARTANH_TERMS = {32: 5, 64: 10}


class _Emitter:
    """Writes the instructions for vectors of one type of float."""

    def __init__(self, builder: Any, vector: Any, width: int) -> None:
        self.builder = builder
        self.width = width
        self.limits = np.finfo(f"float{width}")
        self.real_type = vector
        self.bits_type = ir.VectorType(ir.IntType(width), LANES)
        self.mantissa_bits = self.bits(self.limits.nmant)

    def reals(self, value: float) -> Any:
        return self.real_type([value] * LANES)

    def bits(self, value: int) -> Any:
        return self.bits_type([value] * LANES)

    def call(self, name: str, *arguments: Any) -> Any:
        return call(self.builder, f"llvm.{name}.v{LANES}f{self.width}", self.real_type, *arguments)

    def series(self, coefficients: Sequence[float], x: Any) -> Any:
        """The polynomial in `x`. Its terms are joined in pairs, so that few of the products wait on each other."""
        terms = [self.reals(coefficient) for coefficient in coefficients]
        while len(terms) > 1:
            paired = [self.call("fmuladd", high, x, low) for low, high in zip(terms[::2], terms[1::2], strict=False)]
            terms = paired + terms[2 * len(paired) :]
            x = self.builder.fmul(x, x)
        return terms[0]

    def exp(self, x: Any) -> Any:
        """exp x = 2ⁿ · exp(x - n log 2), where n leaves the smallest rest."""
        builder = self.builder
        doublings = self.call("rint", builder.fmul(x, self.reals(1 / math.log(2))))
        rest = self.call("fmuladd", doublings, self.reals(-_LOG_2_HEAD), x)
        rest = self.call("fmuladd", doublings, self.reals(-_LOG_2_TAIL), rest)
        of_rest = self.series([1 / math.factorial(power) for power in range(_EXP_TERMS[self.width])], rest)
        # Added to 2^mantissa_bits, a small whole number stands in the low bits. From there it moves to the exponent.
        bias = self.limits.maxexp - 1
        biased = builder.bitcast(builder.fadd(doublings, self.reals(2.0**self.limits.nmant + bias)), self.bits_type)
        power = builder.bitcast(builder.shl(biased, self.mantissa_bits), self.real_type)
        underflows = builder.fcmp_ordered("<", x, self.reals(math.ceil(math.log(self.limits.tiny))))
        return builder.select(underflows, self.reals(0), builder.fmul(of_rest, power))

    def log(self, x: Any) -> Any:
        """log x = n log 2 + 2 artanh((m - 1) / (m + 1)), where x = 2ⁿ · m, and m is between √½ and √2."""
        builder = self.builder
        bits = builder.bitcast(x, self.bits_type)
        root_of_half = builder.bitcast(self.reals(math.sqrt(0.5)), self.bits_type)
        exponent = builder.ashr(builder.sub(bits, root_of_half), self.mantissa_bits)
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, self.mantissa_bits)), self.real_type)
        ratio = builder.fdiv(builder.fsub(mantissa, self.reals(1)), builder.fadd(mantissa, self.reals(1)))
        coefficients = [2 / (2 * power + 1) for power in range(_ARTANH_TERMS[self.width])]
        of_mantissa = builder.fmul(ratio, self.series(coefficients, builder.fmul(ratio, ratio)))
        result = self.call("fmuladd", builder.sitofp(exponent, self.real_type), self.reals(math.log(2)), of_mantissa)
        is_positive = builder.fcmp_ordered(">", x, self.reals(0))
        return builder.select(is_positive, result, builder.fsub(x, self.reals(math.inf)))  # -inf for 0; NaN stays


@intrinsic
def exp(_typing: Any, lanes: Any) -> Any:
    """The exponential of each lane, which must not overflow."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return _Emitter(builder, arguments[0].type, lanes.dtype.bitwidth).exp(*arguments)

    return lanes(lanes), emit


@intrinsic
def log(_typing: Any, lanes: Any) -> Any:
    """The logarithm of each lane, which must be 0 or a normal, positive number."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return _Emitter(builder, arguments[0].type, lanes.dtype.bitwidth).log(*arguments)

    return lanes(lanes), emit
