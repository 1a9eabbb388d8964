"""Arithmetic on several draws side by side, written out as LLVM's vector instructions.

No lane's result depends on its neighbours, so a draw has one value however draws are grouped.
The functions are good to a few units in the last place, and treat infinities and NaN as NumPy
does. Numbers below 2e-308 count as zero.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache, partialmethod
from typing import Any

import numpy as np
from llvmlite import ir
from numpy.polynomial import Chebyshev, Polynomial

# Several registers' worth, so that the processor has other work while a result is on its way.
LANES = 16
DOUBLE, WHOLE = ir.DoubleType(), ir.IntType(64)
REALS, WHOLES, FLAGS = (ir.VectorType(each, LANES) for each in (DOUBLE, WHOLE, ir.IntType(1)))

_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
# Adding this rounds to a whole number, and leaves that number in the lowest bits.
_ROUNDER = 1.5 * 2.0**52


def _bits(x: float) -> int:
    return int(np.float64(x).view(np.int64))


class Lanes:
    """One number, or one flag, for each lane."""

    def __init__(self, code: Code, value: ir.Value) -> None:
        self.code, self.value = code, value

    def _do(self, instruction: str, other: Any) -> Lanes:
        code = self.code
        return Lanes(code, getattr(code.builder, instruction)(code.real(self), code.real(other)))

    def _test(self, relation: str, other: Any) -> Lanes:
        code, builder = self.code, self.code.builder
        compare = builder.fcmp_unordered if relation == "!=" else builder.fcmp_ordered
        return Lanes(code, compare(relation, code.real(self), code.real(other)))

    def _logic(self, instruction: str, other: Lanes) -> Lanes:
        code = self.code
        return Lanes(code, getattr(code.builder, instruction)(code.flag(self), code.flag(other)))

    __add__, __sub__ = partialmethod(_do, "fadd"), partialmethod(_do, "fsub")
    __mul__, __truediv__ = partialmethod(_do, "fmul"), partialmethod(_do, "fdiv")
    __lt__, __le__ = partialmethod(_test, "<"), partialmethod(_test, "<=")
    __gt__, __ge__ = partialmethod(_test, ">"), partialmethod(_test, ">=")
    equal, not_equal = partialmethod(_test, "=="), partialmethod(_test, "!=")
    __and__, __or__ = partialmethod(_logic, "and_"), partialmethod(_logic, "or_")

    def __neg__(self) -> Lanes:
        return Lanes(self.code, self.code.builder.fneg(self.code.real(self)))

    def on_bits(self, *steps: tuple[str, int]) -> Lanes:
        """After these instructions on its bits, each with a whole number."""
        builder = self.code.builder
        bits = builder.bitcast(self.code.real(self), WHOLES)
        for instruction, operand in steps:
            bits = getattr(builder, instruction)(bits, _Constant(WHOLES, str(operand)))
        return Lanes(self.code, builder.bitcast(bits, REALS))


class _Constant(ir.Value):
    """The same in every lane. llvmlite's own would format each lane at each use."""

    def __init__(self, kind: ir.VectorType, text: str) -> None:
        self.type, self.text = kind, "<" + ", ".join([f"{kind.element} {text}"] * LANES) + ">"

    def get_reference(self) -> str:
        return self.text


@cache
def _economised(series: tuple[float, ...], low: float, high: float, size: int) -> list[float]:
    """A shorter polynomial that is as good between these ends, highest power first."""
    short = Polynomial(series).convert([low, high], Chebyshev).truncate(size)
    return short.convert(kind=Polynomial).coef[::-1].tolist()


class Code:
    """Writes each operation of a graph, under NumPy's name for it."""

    add, subtract = staticmethod(lambda a, b: a + b), staticmethod(lambda a, b: a - b)
    multiply, divide = staticmethod(lambda a, b: a * b), staticmethod(lambda a, b: a / b)
    less, less_equal = staticmethod(lambda a, b: a < b), staticmethod(lambda a, b: a <= b)
    equal = staticmethod(lambda a, b: a.equal(b))
    not_equal = staticmethod(lambda a, b: a.not_equal(b))
    logical_and, logical_or = staticmethod(lambda a, b: a & b), staticmethod(lambda a, b: a | b)
    negative = staticmethod(lambda a: -a)

    def __init__(self, builder: ir.IRBuilder) -> None:
        self.builder = builder

    def number(self, x: float) -> Lanes:
        return Lanes(self, _Constant(REALS, f"0x{_bits(x) % 2**64:016X}"))

    def real(self, x: Lanes | float) -> ir.Value:
        value = (x if isinstance(x, Lanes) else self.number(x)).value
        return self.builder.uitofp(value, REALS) if value.type == FLAGS else value

    def flag(self, x: Lanes) -> ir.Value:
        return x.value if x.value.type == FLAGS else x.not_equal(0.0).value

    def spread(self, number: ir.Value) -> Lanes:
        """The same in every lane."""
        lane, blank = ir.IntType(32), ir.Constant(REALS, ir.Undefined)
        one = self.builder.insert_element(blank, number, lane(0))
        zeros = ir.Constant(ir.VectorType(lane, LANES), None)
        return Lanes(self, self.builder.shuffle_vector(one, blank, zeros))

    def _call(self, name: str, *args: Lanes | float) -> Lanes:
        module, name = self.builder.module, f"llvm.{name}.v{LANES}f64"
        function = module.globals.get(name)
        function = function or ir.Function(
            module, ir.FunctionType(REALS, [REALS] * len(args)), name
        )
        return Lanes(self, self.builder.call(function, [self.real(x) for x in args]))

    abs, sqrt = partialmethod(_call, "fabs"), partialmethod(_call, "sqrt")
    fma = partialmethod(_call, "fmuladd")

    def where(self, flag: Lanes, a: Lanes | float, b: Lanes | float) -> Lanes:
        return Lanes(self, self.builder.select(self.flag(flag), self.real(a), self.real(b)))

    def maximum(self, a: Lanes, b: Lanes) -> Lanes:
        return self.where(b.not_equal(b), b, self.where(a < b, b, a))

    def minimum(self, a: Lanes, b: Lanes) -> Lanes:
        return self.where(b.not_equal(b), b, self.where(a > b, b, a))

    def polynomial(self, x: Lanes, coefficients: Sequence[float]) -> Lanes:
        """By Horner's rule on the odd and the even powers, which need not wait for each other."""
        square = x * x
        a, b = self.number(coefficients[0]), self.number(coefficients[1])
        for each in coefficients[2:]:
            a, b = b, self.fma(a, square, each)
        return self.fma(a, x, b)

    def _exp_parts(self, x: Lanes) -> tuple[Lanes, Lanes]:
        """h and e in exp(x) = 2·h·(1 + e). Halving lets the largest results be finite."""
        x = self.where(x > 710.0, 710.0, x)
        x = self.where(x < -708.5, -708.5, x)
        rounded = self.fma(x, 1 / math.log(2), _ROUNDER + 1022)
        k = rounded - (_ROUNDER + 1022)
        r = self.fma(k, -_LN2_LOW, self.fma(k, -_LN2_HIGH, x))
        series = _economised(tuple(1 / math.factorial(n) for n in range(2, 17)), -0.347, 0.347, 11)
        return rounded.on_bits(("shl", 52)), self.fma(r * r, self.polynomial(r, series), r)

    def exp(self, x: Lanes) -> Lanes:
        half, rest = self._exp_parts(x)
        return self.fma(half, rest, half) * 2.0

    def expm1(self, x: Lanes) -> Lanes:
        half, rest = self._exp_parts(x)
        return self.fma(half, rest, half - 0.5) * 2.0

    def log(self, x: Lanes, less_one: Lanes | None = None) -> Lanes:
        """From x = 2^k·(1 + f), and ln(1 + f) = 2·artanh(f / (2 + f))."""
        root = _bits(math.sqrt(0.5))
        moved = x.on_bits(("add", _bits(1.0) - root))
        k = moved.on_bits(("lshr", 52), ("or_", _bits(2.0**52))) - (2.0**52 + 1023)
        f = moved.on_bits(("and_", 2**52 - 1), ("add", root)) - 1.0
        f = f if less_one is None else self.where(k.equal(0.0), less_one, f)
        s = f / (f + 2.0)
        square, series = s * s, _economised(tuple(2 / n for n in range(3, 29, 2)), 0, 0.02944, 7)
        out = self.fma(k, math.log(2), s * self.fma(square, self.polynomial(square, series), 2.0))
        edge = self.where(x < 0.0, math.nan, -math.inf)
        return self.where(x < 2.0**-1022, edge, self.where(x < math.inf, out, x))

    def log1p(self, x: Lanes) -> Lanes:
        return self.log(x + 1.0, x)

    def _converged(self, state: list[Lanes], step: Callable[..., list[Lanes]]) -> Lanes:
        """The sum of a series. `state` opens with its first term, and `step` gives the next."""
        builder, state = self.builder, [state[0], *state]
        before, body = builder.block, builder.append_basic_block()
        builder.branch(body)
        builder.position_at_end(body)
        total, *now = (Lanes(self, builder.phi(REALS)) for _ in state)
        going = self.abs(now[0]) > total * 1e-16
        term, *rest = step(*now)
        term = self.where(going, term, 0.0)
        after = [total + term, term, *rest]
        for phi, first, later in zip((total, *now), state, after, strict=True):
            phi.value.add_incoming(first.value, before)
            phi.value.add_incoming(later.value, body)
        bits, done = builder.bitcast(going.value, ir.IntType(LANES)), builder.append_basic_block()
        builder.cbranch(builder.icmp_unsigned("!=", bits, bits.type(0)), body, done)
        builder.position_at_end(done)
        return after[0]

    def gamma_sum(self, a: Lanes, x: Lanes) -> Lanes:
        """The incomplete gamma function over x^a·exp(−x): the lower below a + 1, else the upper."""
        one, sound = self.number(1.0), (x > 0.0) & (x < math.inf) & (a > 0.0) & (a < 1e7)

        def of_series(term: Lanes, k: Lanes) -> list[Lanes]:
            return [term * (x / k), k + 1.0]

        def of_fraction(term: Lanes, d: Lanes, b: Lanes, i: Lanes) -> list[Lanes]:
            # Steed's method, which turns a continued fraction into a series.
            product = i * (i - a) * d
            d = one / (b - product)
            return [term * product * d, d, b + 2.0, i + 1.0]

        low, b = x < a + 1.0, x + 1.0 - a
        lower = self._converged([self.where(sound & low, one / a, 0.0), a + 1.0], of_series)
        first = self.where(sound & (x >= a + 1.0), one / b, 0.0)
        upper = self._converged([first, first, b + 2.0, one], of_fraction)
        return self.where(sound, lower + upper, math.nan)
