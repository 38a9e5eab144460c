"""LLVM vectors of eight numbers with Python's arithmetic, and the tape's operations on them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from llvmlite import ir

from strayfit.inference.tape import operations as op

WIDTH = 8
REAL, INDEX, WORD = ir.DoubleType(), ir.IntType(32), ir.IntType(64)
REALS, _WORDS = ir.VectorType(REAL, WIDTH), ir.VectorType(WORD, WIDTH)
# Adding this leaves a number's nearest integer in the low bits of the sum.
_ROUNDER = 1.5 * 2**52
_MANTISSA_BITS, _ROOT_HALF_BITS = 52, 0x3FE6A09E667F3BCD
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10


def repeated(code: ir.IRBuilder, number: ir.Value, kind: ir.VectorType) -> ir.Value:
    vector = code.insert_element(kind(None), number, INDEX(0))
    return code.shuffle_vector(vector, vector, ir.VectorType(INDEX, WIDTH)(None))


@dataclass(frozen=True)
class Lanes:
    code: ir.IRBuilder
    value: ir.Value

    @classmethod
    def constant(cls, code: ir.IRBuilder, numbers: Sequence[float]) -> "Lanes":
        return cls(code, REALS([REAL(float(number)) for number in numbers]))

    @classmethod
    def spread(cls, code: ir.IRBuilder, value: ir.Value) -> "Lanes":
        """A number in every lane, or a vector as it is."""
        return cls(code, value if value.type == REALS else repeated(code, value, REALS))

    def of(self, other: "Lanes | float") -> "Lanes":
        return other if isinstance(other, Lanes) else self.constant(self.code, [other] * WIDTH)

    def _combine(self, instruction: Callable, other: "Lanes | float") -> "Lanes":
        return Lanes(self.code, instruction(self.value, self.of(other).value, flags=("contract",)))

    def __add__(self, other: "Lanes | float") -> "Lanes":
        return self._combine(self.code.fadd, other)

    def __sub__(self, other: "Lanes | float") -> "Lanes":
        return self._combine(self.code.fsub, other)

    def __mul__(self, other: "Lanes | float") -> "Lanes":
        return self._combine(self.code.fmul, other)

    def __truediv__(self, other: "Lanes | float") -> "Lanes":
        return self._combine(self.code.fdiv, other)

    def __neg__(self) -> "Lanes":
        return Lanes(self.code, self.code.fneg(self.value))

    def choose(
        self, test: str, other: "Lanes | float", yes: "Lanes | float", no: "Lanes | float"
    ) -> "Lanes":
        holds = self.code.fcmp_ordered(test, self.value, self.of(other).value)
        return Lanes(self.code, self.code.select(holds, self.of(yes).value, self.of(no).value))

    def taking(self, other: "Lanes", lanes: dict[int, int]) -> "Lanes":
        """With some of its lanes (the keys) replaced by lanes of the other."""
        mask = [INDEX(WIDTH + lanes[i] if i in lanes else i) for i in range(WIDTH)]
        order = ir.VectorType(INDEX, WIDTH)(mask)
        return Lanes(self.code, self.code.shuffle_vector(self.value, other.value, order))

    def builtin(self, name: str, *others: "Lanes") -> "Lanes":
        arguments, module = [self.value, *(other.value for other in others)], self.code.module
        name, kind = f"llvm.{name}.v{WIDTH}f64", ir.FunctionType(REALS, [REALS] * len(arguments))
        function = module.globals.get(name) or ir.Function(module, kind, name)
        return Lanes(self.code, self.code.call(function, arguments))

    def sum(self) -> ir.Value:
        total, half = self, WIDTH
        while half := half // 2:
            total = total + total.taking(total, {lane: lane + half for lane in range(half)})
        return self.code.extract_element(total.value, INDEX(0))

    def polynomial(self, coefficients: Sequence[float]) -> "Lanes":
        """By Estrin's scheme, whose steps need not wait for one another."""
        terms, power = [self.of(number) for number in coefficients], self
        while len(terms) > 1:
            pairs = zip(terms[::2], terms[1::2], strict=False)
            terms = [low + high * power for low, high in pairs] + terms[len(terms) // 2 * 2 :]
            power = power * power
        return terms[0]

    # LLVM's own exp and log call the C library one lane at a time, so these two are spelled out.

    def exp(self) -> "Lanes":
        """2^k exp(r), with r at most half of log 2."""
        code, x = self.code, self.choose("<", -700, -700, self)
        rounded = x * (1 / math.log(2)) + _ROUNDER
        k = rounded - _ROUNDER
        small = (x - k * _LN2_HIGH - k * _LN2_LOW).polynomial(
            [1 / math.factorial(n) for n in range(14)]
        )
        exponent = code.shl(code.bitcast(rounded.value, _WORDS), _words(_MANTISSA_BITS))
        scaled = code.bitcast(code.add(code.bitcast(small.value, _WORDS), exponent), REALS)
        return self.choose("<", 700, Lanes(code, scaled), self * math.inf * self)

    def log(self) -> "Lanes":
        """k log 2 + 2 artanh((m - 1) / (m + 1)), with m within a root of 2 of 1."""
        code, bits = self.code, self.code.bitcast(self.value, _WORDS)
        k = code.ashr(code.sub(bits, _words(_ROOT_HALF_BITS)), _words(_MANTISSA_BITS))
        m = Lanes(code, code.bitcast(code.sub(bits, code.shl(k, _words(_MANTISSA_BITS))), REALS))
        s = (m - 1) / (m + 1)
        result = s * (s * s).polynomial([2 / (2 * n + 1) for n in range(11)])
        result = result + Lanes(code, code.sitofp(k, REALS)) * math.log(2)
        # Times zero, an infinity or a NaN makes the result a NaN too.
        return self.choose(">", 0, result + self * 0, self.choose("==", 0, -math.inf, math.nan))

    def log1p(self) -> "Lanes":
        """With what the rounding of 1 + x lost put back."""
        whole = self + 1
        return whole.log() + (self - (whole - 1)) / whole


def _words(number: int) -> ir.Constant:
    return _WORDS([WORD(number)] * WIDTH)


VALUES: dict[int, Callable[[Lanes, Lanes], Lanes]] = {
    op.ADD: lambda a, b: a + b,
    op.SUBTRACT: lambda a, b: a - b,
    op.MULTIPLY: lambda a, b: a * b,
    op.DIVIDE: lambda a, b: a / b,
    op.EXP: lambda a, _: a.exp(),
    op.LOG: lambda a, _: a.log(),
    op.LOG1P: lambda a, _: a.log1p(),
    op.SQRT: lambda a, _: a.builtin("sqrt"),
    op.SIGMOID: lambda a, _: a.of(1) / ((-a).exp() + 1),
    op.MAXIMUM: lambda a, b: a.choose(">=", b, a, b),
    op.LESS: lambda a, b: a.choose("<", b, 1, 0),
    op.EQUAL: lambda a, b: a.choose("==", b, 1, 0),
    op.KEEP_IF: lambda a, b: b.choose("==", 0, 0, a),
}
# From the result's slope w, the operands and the result r: what to add to each operand's slope.
SLOPES: dict[int, Callable[..., tuple[Lanes, ...]]] = {
    op.ADD: lambda w, a, b, r: (w, w),
    op.SUBTRACT: lambda w, a, b, r: (w, -w),
    op.MULTIPLY: lambda w, a, b, r: (w * b, w * a),
    op.DIVIDE: lambda w, a, b, r: ((share := w * (b.of(1) / b)), -(share * r)),
    op.EXP: lambda w, a, b, r: (w * r,),
    op.LOG: lambda w, a, b, r: (w * (a.of(1) / a),),
    op.LOG1P: lambda w, a, b, r: (w / (a + 1),),
    op.SQRT: lambda w, a, b, r: (w * (r.of(0.5) / r),),
    op.SIGMOID: lambda w, a, b, r: (w * (r - r * r),),
    op.MAXIMUM: lambda w, a, b, r: (a.choose(">=", b, w, 0), a.choose(">=", b, 0, w)),
    op.LESS: lambda w, a, b, r: (),
    op.EQUAL: lambda w, a, b, r: (),
    op.KEEP_IF: lambda w, a, b, r: (b.choose("==", 0, 0, w),),
}
