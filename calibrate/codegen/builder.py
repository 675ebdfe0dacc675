"""A Builder writes one LLVM function. An operation on a `Value` appends an instruction to it."""

import operator
import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

REAL, WHOLE, TRUTH, REALS, WHOLES = "double", "i64", "i1", "double[]", "i64[]"

# Not the whole of fast-math: NaN and infinity must stay detectable, and sums keep their order.
_FLAGS = "contract arcp nsz"
# Without optimisation, compiling takes time as the square of a basic block. So long code is cut into
# blocks, which the optimiser joins again where it is used.
_LONG_CODE, _BLOCK = 10_000, 400  # instructions
_REAL_OPERATIONS = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_COMPARISONS = {"lt": "olt", "le": "ole", "gt": "ogt", "ge": "oge", "eq": "oeq", "ne": "une"}


def _format_type(kind: str, width: int) -> str:
    """Return LLVM's name for a scalar type, or for a vector of `width` of them."""
    return kind if width == 1 else f"<{width} x {kind}>"


def _format_literal(number: float, kind: str) -> str:
    """Return a number as an LLVM constant. A real is written in hexadecimal, so that it is exact."""
    return f"0x{struct.pack('>d', number).hex()}" if kind == REAL else str(int(number))


def _make_operator(name: str, swapped: bool = False) -> Any:
    """Return the method of Value that emits a binary operation. A reflected one has `swapped` operands."""

    def apply(self: "Value", other: "Operand") -> "Value":
        return self.code.combine(name, *((other, self) if swapped else (self, other)))

    return apply


@dataclass(frozen=True, eq=False)
class Value:
    """A Value is a number, or a vector of `width` numbers, that exists when the generated code runs.

    A single number beside a vector stands in each lane. A Value that depends on an input of `autodiff` has
    `links`: each operand, and the chain rule back to that operand.
    """

    code: "Builder"
    name: str
    kind: str
    width: int = 1
    links: tuple[tuple["Value | None", "ChainRule"], ...] = field(default=(), repr=False)

    __array_ufunc__ = None  # a NumPy scalar leaves the operation to this class
    __add__, __radd__ = _make_operator("add"), _make_operator("add", True)
    __sub__, __rsub__ = _make_operator("sub"), _make_operator("sub", True)
    __mul__, __rmul__ = _make_operator("mul"), _make_operator("mul", True)
    __truediv__, __rtruediv__ = _make_operator("div"), _make_operator("div", True)
    __and__, __or__, __xor__ = _make_operator("and"), _make_operator("or"), _make_operator("xor")
    __lshift__, __rshift__ = _make_operator("shl"), _make_operator("lshr")
    __lt__, __le__, __gt__, __ge__ = (
        _make_operator("lt"),
        _make_operator("le"),
        _make_operator("gt"),
        _make_operator("ge"),
    )
    equals, differs = _make_operator("eq"), _make_operator("ne")

    def __str__(self) -> str:
        return f"{_format_type(self.kind, self.width)} {self.name}"

    def __bool__(self) -> bool:
        raise TypeError("a Value is known only when the code runs: use Code.when or Value.choose")

    def link(self, *links: tuple["Operand", "ChainRule"]) -> "Value":
        """Return the same number, recorded as a function of these operands with these chain rules.

        Without any links, the result is a constant for differentiation.
        """
        active = tuple(link for link in links if getattr(link[0], "links", None))
        return replace(self, links=active) if active or self.links else self

    def __neg__(self) -> "Value":
        return self.code.emit(f"fneg {self}", REAL, self.width).link((self, operator.neg))

    def __invert__(self) -> "Value":
        return self.code.combine("xor", self, -1)

    def __abs__(self) -> "Value":
        return self.call_intrinsic("fabs").link(
            (self, lambda adjoint: (self < 0.0).choose(-adjoint, adjoint))
        )

    def call_intrinsic(self, name: str) -> "Value":
        """Emit a call of one of LLVM's functions of a real, such as "sqrt", and return its result."""
        type_name = _format_type(self.kind, self.width)
        function = f"@llvm.{name}.{f'v{self.width}' if self.width > 1 else ''}f64"
        self.code.head[function] = f"declare {type_name} {function}({type_name})"
        return self.code.emit(f"call {type_name} {function}({self})", REAL, self.width)

    def _cast(self, instruction: str, kind: str) -> "Value":
        """Emit an LLVM conversion such as "sitofp", and return its result as a Value of this `kind`."""
        return self.code.emit(f"{instruction} {self} to {_format_type(kind, self.width)}", kind, self.width)

    def reinterpret(self) -> "Value":
        """Return the bits of a real as a whole number, or the bits of a whole number as a real."""
        return self._cast("bitcast", WHOLE if self.kind == REAL else REAL)

    def real(self) -> "Value":
        """Return the value as a real. A truth value becomes 1.0 or 0.0."""
        if self.kind == TRUTH:
            return self.choose(1.0, 0.0)
        return self._cast("sitofp", REAL) if self.kind == WHOLE else self

    def choose(self, if_true: "Operand", if_false: "Operand") -> "Value":
        """Return `if_true` in the lanes where this truth value holds, and `if_false` in the others."""
        yes, no = self.code.unify(if_true, if_false, self.width)
        return self.code.emit(f"select {self}, {yes}, {no}", yes.kind, yes.width).link(
            (yes, lambda adjoint: self.choose(adjoint, 0.0)), (no, lambda adjoint: self.choose(0.0, adjoint))
        )

    def in_any_lane(self) -> "Value":
        """Return one truth value that says whether this vector is true in any lane."""
        packed = self.code.emit(f"bitcast {self} to i{self.width}", f"i{self.width}")
        return packed.differs(0)

    def lane(self, index: int) -> "Value":
        """Return the number in one lane of this vector. A single number is returned as it is."""
        if self.width == 1:
            return self
        return self.code.emit(f"extractelement {self}, i32 {index}", self.kind)


Operand = Any  # a Value, or a Python number
#: From the adjoint of a result to its share of an operand's adjoint.
ChainRule = Callable[[Value], Any]


def _make_chain_rules(
    operation: str, left: Value, right: Value, result: Value
) -> tuple[ChainRule, ChainRule]:
    """Return the functions that take the adjoint of an arithmetic result to its left and right operands."""
    if operation == "mul":
        return lambda adjoint: adjoint * right, lambda adjoint: adjoint * left
    if operation == "div":
        return lambda adjoint: adjoint / right, lambda adjoint: -(adjoint / right) * result
    return lambda adjoint: adjoint, operator.neg if operation == "sub" else lambda adjoint: adjoint


@dataclass(frozen=True)
class Memory:
    """A Memory is an array that the caller passes, or a single variable of the generated function."""

    code: "Builder"
    name: str
    kind: str
    width: int = 1

    def _emit_address(self, index: Operand) -> str:
        """Emit the computation of an element's address, and return the name of that pointer."""
        place = self.code.value(index, WHOLE)
        return self.code.emit(f"getelementptr inbounds {self.kind}, ptr {self.name}, {place}", "ptr").name

    def get(self, index: Operand = 0, width: int | None = None) -> Value:
        """Load the element at `index`, or a vector of `width` elements from there on."""
        width = width or self.width
        text = f"load {_format_type(self.kind, width)}, ptr {self._emit_address(index)}, align 8"
        return self.code.emit(text, self.kind, width)

    def put(self, index: Operand, value: Operand, width: int = 1) -> None:
        """Store `value` at `index`. A single number is repeated to fill `width` elements."""
        stored = self.code.value(value, self.kind, max(width, self.width))
        self.code.lines.append(f"store {stored}, ptr {self._emit_address(index)}, align 8")

    def set(self, value: Operand) -> None:
        """Assign a value to a variable, or to the first element of an array."""
        self.put(0, value)

    def gather(self, indices: Value) -> Value:
        """Load a vector whose lanes are the elements at the `indices`."""
        return self.code.vector([self.get(indices.lane(lane)) for lane in range(indices.width)])


class Builder:
    """A Builder collects the instructions of one function that returns nothing.

    `arguments` gives the kind of each argument. No two arrays may overlap.
    """

    def __init__(self, *arguments: str) -> None:
        self.kinds = arguments
        self.head: dict[object, str] = {}
        self.tables: dict[tuple[float, ...], str] = {}
        self.lines: list[str] = []
        self._variables: list[str] = []
        self._count = 0
        self.arguments: list[Any] = [
            Memory(self, f"%a{index}", kind[:-2]) if kind.endswith("[]") else Value(self, f"%a{index}", kind)
            for index, kind in enumerate(arguments)
        ]

    def _make_name(self) -> str:
        """Return a name for a register or a label that has not been used yet."""
        self._count += 1
        return f"v{self._count}"

    def emit(self, instruction: str, kind: str, width: int = 1) -> Value:
        """Append an instruction, and return the Value that names its result."""
        result = Value(self, f"%{self._make_name()}", kind, width)
        self.lines.append(f"{result.name} = {instruction}")
        if self._count > _LONG_CODE and self._count % _BLOCK == 0:
            self._jump(label := self._make_name(), label)
        return result

    def value(self, operand: Operand, kind: str = REAL, width: int = 1) -> Value:
        """Return `operand` as a Value that is at least `width` wide.

        A Python number becomes one of `kind`.
        """
        if not isinstance(operand, Value):
            text = _format_literal(operand, kind)
            return Value(
                self, text if width == 1 else f"<{', '.join([f'{kind} {text}'] * width)}>", kind, width
            )
        return operand if operand.width >= width else self.vector([operand] * width)

    def vector(self, lanes: Sequence[Value]) -> Value:
        """Return the vector whose lanes are these single numbers."""
        if len(lanes) == 1:
            return lanes[0]
        whole = Value(self, "poison", lanes[0].kind, len(lanes))
        for index, lane in enumerate(lanes):
            whole = self.emit(f"insertelement {whole}, {lane}, i32 {index}", whole.kind, whole.width)
        return whole

    def unify(self, left: Operand, right: Operand, width: int = 1) -> tuple[Value, Value]:
        """Return two operands as Values of one kind and one width, which is at least `width`."""
        known = [operand for operand in (left, right) if isinstance(operand, Value)]
        kind = known[0].kind if known else REAL if isinstance(left, float) else WHOLE
        width = max([width, *(operand.width for operand in known)])
        return self.value(left, kind, width), self.value(right, kind, width)

    def combine(self, operation: str, left: Operand, right: Operand) -> Value:
        """Emit a binary operation such as "add" or "lt", and return its result with any chain rules."""
        if operation in _REAL_OPERATIONS:
            left, right = (
                operand.real() if getattr(operand, "kind", "") == TRUTH else operand
                for operand in (left, right)
            )
        left, right = self.unify(left, right)
        is_real, operands = left.kind == REAL, f"{left}, {right.name}"
        if operation in _COMPARISONS:
            signed = operation if operation in ("eq", "ne") else f"s{operation}"
            test = f"fcmp {_COMPARISONS[operation]}" if is_real else f"icmp {signed}"
            return self.emit(f"{test} {operands}", TRUTH, left.width)
        instruction = f"{_REAL_OPERATIONS[operation]} {_FLAGS}" if is_real else operation
        result = self.emit(f"{instruction} {operands}", left.kind, left.width)
        if not (left.links or right.links):
            return result
        return result.link(
            *zip((left, right), _make_chain_rules(operation, left, right, result), strict=True)
        )

    def variable(self, first: Operand, kind: str = WHOLE, width: int = 1) -> Memory:
        """Return a new variable of the generated function, which starts at the value `first`."""
        memory = Memory(self, f"%{self._make_name()}", kind, width)
        self._variables.append(f"{memory.name} = alloca {_format_type(kind, width)}")
        memory.set(first)
        return memory

    def table(self, numbers: tuple[float, ...]) -> Memory:
        """Return a constant array of these numbers.

        The numbers are filled in after loading, so that the same machine code serves other numbers.
        """
        if numbers not in self.tables:
            self.tables[numbers] = name = self._make_name()
            self.head[numbers] = f"@{name} = global [{len(numbers)} x double] zeroinitializer"
        return Memory(self, f"@{self.tables[numbers]}", REAL)

    def _jump(self, label: str, then: str) -> None:
        """End the current basic block with a jump to `label`, and begin the block `then`."""
        self.lines += [f"br label %{label}", f"{then}:"]

    def _branch(self, condition: Value, otherwise: str) -> None:
        """Emit a jump to the label `otherwise` unless `condition` holds. Later code runs if it does."""
        inside = self._make_name()
        self.lines += [f"br {condition}, label %{inside}, label %{otherwise}", f"{inside}:"]

    @contextmanager
    def when(self, condition: Value) -> Iterator[None]:
        """Make the code that is written inside the `with` block run only if `condition` holds.

        A Value made inside the block does not exist after it: keep it in a `variable`.
        """
        after = self._make_name()
        self._branch(condition, after)
        yield
        self._jump(after, after)

    @contextmanager
    def forever(self) -> Iterator[Any]:
        """Write a loop around the `with` block.

        The function that it gives leaves unless its argument holds.
        """
        top, after = self._make_name(), self._make_name()
        self._jump(top, top)
        yield lambda condition: self._branch(condition, after)
        self._jump(top, after)

    @contextmanager
    def count(self, stop: Operand, step: int = 1, start: Operand = 0) -> Iterator[Value]:
        """Write a loop around the `with` block, and give it the index, from `start` to just below `stop`."""
        counter = self.variable(start)
        with self.forever() as only_while:
            index = counter.get()
            only_while(index < stop)
            yield index
            counter.set(index + step)

    def across(self, size: Value, width: int) -> Iterator[tuple[Value, int]]:
        """Yield an index and a width, for a loop over `size` numbers.

        The body of a `for` over this is written twice: once for whole vectors, and once for the numbers that
        are left.
        """
        whole = size & -width
        with self.count(whole, width) as index:
            yield index, width
        with self.count(size, 1, whole) as index:
            yield index, 1

    def write_module(self) -> str:
        """Return the whole LLVM module, whose one function is called `kernel`."""
        arguments = ", ".join(
            f"ptr noalias {argument.name}" if isinstance(argument, Memory) else str(argument)
            for argument in self.arguments
        )
        start = f'define void @kernel({arguments}) nounwind "min-legal-vector-width"="512" {{'
        return "\n".join([*self.head.values(), start, *self._variables, *self.lines, "ret void", "}"])
