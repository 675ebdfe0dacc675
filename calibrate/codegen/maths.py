"""These functions emit elementary functions of vectors, each good to a few units of rounding.

They use no calls. The method is the usual one (Cody & Waite 1980): reduce the argument, then sum a series.
"""

import functools
import math
from collections.abc import Callable, Sequence

from calibrate.codegen.builder import Operand, Value

# Adding this rounds a number to a whole one, which then stands in the lowest bits of the sum.
_ROUNDER = 1.5 * 2.0**52
_LOG_2 = (0.6931471803691238, 1.9082149292705877e-10)  # the first part is exact in any product here
_PI = (3.1415926218032837, 3.1786509424591713e-08, 1.2246467991473532e-16)
_ONE, _ROOT_HALF = 0x3FF0000000000000, 0x3FE6A09E667F3BCD  # as bits


def _with_derivative(
    derivative: Callable[[Value, Value], Operand],
) -> Callable[[Callable[[Value], Value]], Callable[[Value], Value]]:
    """Return a decorator that gives a function its `derivative`, of the argument and the result.

    The function's series is then never differentiated.
    """

    def decorate(function: Callable[[Value], Value]) -> Callable[[Value], Value]:
        @functools.wraps(function)
        def differentiable(x: Value) -> Value:
            plain = x.link()
            result = function(plain)
            return result.link((x, lambda adjoint: adjoint * derivative(plain, result)))

        return differentiable

    return decorate


def _sum_series(x: Value, coefficients: Sequence[Operand]) -> Value:
    """Return the polynomial in `x` with these coefficients, lowest power first.

    It is summed in pairs (Estrin's scheme), so that the processor need not wait for each term in turn.
    """
    while len(coefficients) > 1:
        pairs = [coefficients[index : index + 2] for index in range(0, len(coefficients), 2)]
        coefficients = [pair[0] + pair[1] * x if len(pair) == 2 else pair[0] for pair in pairs]
        x = x * x
    return coefficients[0]


def minimum(a: Operand, b: Operand) -> Value:
    """Return the smaller operand in each lane, and `a` where either is NaN."""
    return (b < a).choose(b, a)


def maximum(a: Operand, b: Operand) -> Value:
    """Return the larger operand in each lane, and `a` where either is NaN."""
    return (b > a).choose(b, a)


def floor(x: Value) -> Value:
    return x.call_intrinsic("floor")


def convert_to_index(x: Value) -> Value:
    """Return a real that is a whole number as an index. It must not be negative."""
    return (x + _ROUNDER).reinterpret() & (2**32 - 1)


def _two_to(n: Value) -> Value:
    """Return 2 to the power of the whole number `n`, by writing the exponent's bits."""
    return (((n + _ROUNDER).reinterpret() << 52) + _ONE).reinterpret()


def _split_exp(x: Value) -> tuple[Value, Value]:
    """Return n and p such that exp(x) = 2^n·(1 + p)."""
    n = (x * (1 / math.log(2)) + _ROUNDER) - _ROUNDER
    r = x - n * _LOG_2[0] - n * _LOG_2[1]
    return n, r + r * r * _sum_series(r, [1 / math.factorial(power) for power in range(2, 14)])


@_with_derivative(lambda x, y: y)
def exp(x: Value) -> Value:
    """Return e to the power of `x`, which underflows to 0 and overflows to infinity."""
    n, p = _split_exp(minimum(maximum(x, -750.0), 710.0))
    half = (n * 0.5 + _ROUNDER) - _ROUNDER  # in two factors, so that it underflows and overflows gently
    return (1.0 + p) * _two_to(half) * _two_to(n - half)


@_with_derivative(lambda x, y: 1.0 / x)
def log_of_positive(x: Value) -> Value:
    """Return the natural logarithm. It is faster than `log`, but only for finite numbers from 1e-307 up."""
    shifted = x.reinterpret() + (_ONE - _ROOT_HALF)
    n = ((shifted >> 52) | 0x4330000000000000).reinterpret() - (2.0**52 + 1023)
    m = ((shifted & (2**52 - 1)) + _ROOT_HALF).reinterpret()
    s = (m - 1.0) / (m + 1.0)
    return n * math.log(2) + s * _sum_series(s * s, [2 / power for power in range(1, 22, 2)])


@_with_derivative(lambda x, y: 1.0 / x)
def log(x: Value) -> Value:
    """Return the natural logarithm: minus infinity at 0, and NaN below."""
    tiny = x < 1e-300
    logarithm = log_of_positive(tiny.choose(x * 2.0**100, x)) - tiny.choose(100 * math.log(2), 0.0)
    beyond = x.equals(0.0).choose(-math.inf, (x > 0.0).choose(x, math.nan))
    return ((x > 0.0) & (x < math.inf)).choose(logarithm, beyond)


@_with_derivative(lambda x, y: 1.0 / (1.0 + x))
def log1p_of_positive(x: Value) -> Value:
    """Return log(1 + x) accurately for a small `x`, which must be finite and not negative."""
    rounded = 1.0 + x
    return log_of_positive(rounded) + (x - (rounded - 1.0)) / rounded


@_with_derivative(lambda x, y: 1.0 / (1.0 + x))
def log1p(x: Value) -> Value:
    """Return log(1 + x), accurately for a small `x`."""
    rounded = 1.0 + x
    return log(rounded) + (rounded > 0.0).choose((x - (rounded - 1.0)) / rounded, 0.0)


@_with_derivative(lambda x, y: y * (1.0 - y))
def expit(x: Value) -> Value:
    """Return the logistic function, 1 / (1 + exp(-x))."""
    return 1.0 / (1.0 + exp(-x))


@_with_derivative(lambda x, y: expit(-x))
def log_expit(x: Value) -> Value:
    """Return the logarithm of the logistic function, without overflow."""
    return minimum(x, 0.0) - log1p_of_positive(exp(-abs(x)))


def digamma(x: Value) -> Value:
    """Return the derivative of `log_gamma`, by differentiating its series term by term."""
    z, u = x + 8.0, x * (x + 7.0)
    inverse = 1.0 / z
    terms = (1 / 12, -1 / 120, 1 / 252, -1 / 240, 1 / 132, -691 / 32760, 1 / 12)
    tail = inverse * (0.5 + inverse * _sum_series(inverse * inverse, terms))
    shift = (2.0 * u + 6.0) / (u * (u + 6.0)) + (2.0 * u + 22.0) / ((u + 10.0) * (u + 12.0))
    return log_of_positive(z) - tail - (2.0 * x + 7.0) * shift


@_with_derivative(lambda x, y: digamma(x))
def log_gamma(x: Value) -> Value:
    """Return the logarithm of the gamma function, for `x` above 0.

    It sums Stirling's series, from x + 8 where x is too small for that.
    """
    small = x < 8.0
    z = small.choose(x + 8.0, x)
    inverse = 1.0 / z
    terms = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)
    tail = 0.5 * math.log(2 * math.pi) + inverse * _sum_series(inverse * inverse, terms)
    result = x.code.variable((z - 0.5) * log_of_positive(z) - z + tail, x.kind, x.width)
    with x.code.when(small.in_any_lane()):
        u = x * (x + 7.0)  # the eight factors x … x + 7, in pairs from both ends
        result.set(result.get() - small.choose(log(u * (u + 6.0) * ((u + 10.0) * (u + 12.0))), 0.0))
    return result.get()


def _shifted_sine(x: Value, shift: float) -> Value:
    """Return sin(x + shift·π)."""
    rounded = (x * (1 / math.pi) + shift) + _ROUNDER
    n = (rounded - _ROUNDER) - shift
    r = x - n * _PI[0] - n * _PI[1] - n * _PI[2]
    square = r * r
    terms = [(-1) ** index / math.factorial(2 * index + 1) for index in range(1, 11)]
    sine = r + r * square * _sum_series(square, terms)
    return (sine.reinterpret() ^ (rounded.reinterpret() << 63)).reinterpret()


@_with_derivative(lambda x, y: _shifted_sine(x, 0.5))
def sin(x: Value) -> Value:
    return _shifted_sine(x, 0.0)


@_with_derivative(lambda x, y: -_shifted_sine(x, 0.0))
def cos(x: Value) -> Value:
    return _shifted_sine(x, 0.5)


# Here and in `power`, an infinite derivative at 0 counts as 0: an empty compartment would spread NaN.
@_with_derivative(lambda x, y: (x > 0.0).choose(0.5 / y, 0.0))
def sqrt(x: Value) -> Value:
    return x.call_intrinsic("sqrt")


@_with_derivative(lambda x, y: 1.0 - y * y)
def tanh(x: Value) -> Value:
    """Return the hyperbolic tangent, accurately near 0 too."""
    n, p = _split_exp(2.0 * minimum(maximum(x, -20.0), 20.0))
    scale = _two_to(n)
    less_one = scale * p + (scale - 1.0)
    return less_one / (less_one + 2.0)


def power(base: Operand, exponent: Operand) -> Value:
    """Return `base` to the power of `exponent`.

    As in C, a negative base needs a whole exponent, and anything to the power 0 is 1.
    """
    base, exponent = (base if isinstance(base, Value) else exponent).code.unify(base, exponent)
    size = exp(exponent * (logarithm := log(abs(base))))
    is_even = floor(0.5 * exponent).equals(0.5 * exponent)
    signed = floor(exponent).equals(exponent).choose(is_even.choose(size, -size), math.nan)
    result, is_zero = exponent.equals(0.0).choose(1.0, (base < 0.0).choose(signed, size)), base.equals(0.0)
    return result.link(
        (
            base,
            lambda adjoint: adjoint * is_zero.choose(exponent.equals(1.0).real(), exponent * result / base),
        ),
        (exponent, lambda adjoint: adjoint * is_zero.choose(0.0, result * logarithm)),
    )


#: The functions that generated source calls.
FUNCTIONS: dict[str, Callable[..., Value]] = {
    "exp": exp,
    "log": log,
    "sin": sin,
    "cos": cos,
    "tanh": tanh,
    "sinh": lambda x: tanh(x) * 0.5 * (exp(x) + exp(-x)),
    "cosh": lambda x: 0.5 * (exp(x) + exp(-x)),
    "sqrt": sqrt,
    "abs": abs,
    "min": minimum,
    "max": maximum,
    "power": power,
}
