"""Writing one LLVM function. An operation on a `Value` appends an instruction and names its result."""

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


def _type(kind: str, width: int) -> str:
    return kind if width == 1 else f"<{width} x {kind}>"


def _literal(number: float, kind: str) -> str:
    return f"0x{struct.pack('>d', number).hex()}" if kind == REAL else str(int(number))


def _operator(name: str, swapped: bool = False) -> Any:
    def apply(self: "Value", other: "Operand") -> "Value":
        return self.code.combine(name, *((other, self) if swapped else (self, other)))

    return apply


@dataclass(frozen=True, eq=False)
class Value:
    """A number, or a vector of `width` numbers. A single number beside a vector stands in each lane.

    One that depends on an input of `autodiff` has `links`: each operand, and the chain rule back to it.
    """

    code: "Builder"
    name: str
    kind: str
    width: int = 1
    links: tuple[tuple["Value | None", "ChainRule"], ...] = field(default=(), repr=False)

    __array_ufunc__ = None  # a NumPy scalar leaves the operation to this class
    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("sub"), _operator("sub", True)
    __mul__, __rmul__ = _operator("mul"), _operator("mul", True)
    __truediv__, __rtruediv__ = _operator("div"), _operator("div", True)
    __and__, __or__, __xor__ = _operator("and"), _operator("or"), _operator("xor")
    __lshift__, __rshift__ = _operator("shl"), _operator("lshr")
    __lt__, __le__, __gt__, __ge__ = _operator("lt"), _operator("le"), _operator("gt"), _operator("ge")
    equals, differs = _operator("eq"), _operator("ne")

    def __str__(self) -> str:
        return f"{_type(self.kind, self.width)} {self.name}"

    def __bool__(self) -> bool:
        raise TypeError("a Value is known only when the code runs: use Code.when or Value.choose")

    def linked(self, *links: tuple["Operand", "ChainRule"]) -> "Value":
        """The same number, as a function of these operands."""
        active = tuple(link for link in links if getattr(link[0], "links", None))
        return replace(self, links=active) if active or self.links else self

    def __neg__(self) -> "Value":
        return self.code.emit(f"fneg {self}", REAL, self.width).linked((self, operator.neg))

    def __invert__(self) -> "Value":
        return self.code.combine("xor", self, -1)

    def __abs__(self) -> "Value":
        return self.intrinsic("fabs").linked((self, lambda adjoint: (self < 0.0).choose(-adjoint, adjoint)))

    def intrinsic(self, name: str) -> "Value":
        type_name = _type(self.kind, self.width)
        function = f"@llvm.{name}.{f'v{self.width}' if self.width > 1 else ''}f64"
        self.code.head[function] = f"declare {type_name} {function}({type_name})"
        return self.code.emit(f"call {type_name} {function}({self})", REAL, self.width)

    def _cast(self, instruction: str, kind: str) -> "Value":
        return self.code.emit(f"{instruction} {self} to {_type(kind, self.width)}", kind, self.width)

    def reinterpreted(self) -> "Value":
        """The bits of a real as a whole number, or the other way round."""
        return self._cast("bitcast", WHOLE if self.kind == REAL else REAL)

    def real(self) -> "Value":
        if self.kind == TRUTH:
            return self.choose(1.0, 0.0)
        return self._cast("sitofp", REAL) if self.kind == WHOLE else self

    def choose(self, if_true: "Operand", if_false: "Operand") -> "Value":
        yes, no = self.code.alike(if_true, if_false, self.width)
        return self.code.emit(f"select {self}, {yes}, {no}", yes.kind, yes.width).linked(
            (yes, lambda adjoint: self.choose(adjoint, 0.0)), (no, lambda adjoint: self.choose(0.0, adjoint))
        )

    def in_any_lane(self) -> "Value":
        packed = self.code.emit(f"bitcast {self} to i{self.width}", f"i{self.width}")
        return packed.differs(0)

    def lane(self, index: int) -> "Value":
        if self.width == 1:
            return self
        return self.code.emit(f"extractelement {self}, i32 {index}", self.kind)


Operand = Any  # a Value, or a Python number
#: From the adjoint of a result to its share of an operand's adjoint.
ChainRule = Callable[[Value], Any]


def _chain_rules(operation: str, left: Value, right: Value, result: Value) -> tuple[ChainRule, ChainRule]:
    if operation == "mul":
        return lambda adjoint: adjoint * right, lambda adjoint: adjoint * left
    if operation == "div":
        return lambda adjoint: adjoint / right, lambda adjoint: -(adjoint / right) * result
    return lambda adjoint: adjoint, operator.neg if operation == "sub" else lambda adjoint: adjoint


@dataclass(frozen=True)
class Memory:
    """An array of the caller's, or a single variable of the function's own."""

    code: "Builder"
    name: str
    kind: str
    width: int = 1

    def _address(self, index: Operand) -> str:
        place = self.code.value(index, WHOLE)
        return self.code.emit(f"getelementptr inbounds {self.kind}, ptr {self.name}, {place}", "ptr").name

    def get(self, index: Operand = 0, width: int | None = None) -> Value:
        width = width or self.width
        text = f"load {_type(self.kind, width)}, ptr {self._address(index)}, align 8"
        return self.code.emit(text, self.kind, width)

    def put(self, index: Operand, value: Operand, width: int = 1) -> None:
        stored = self.code.value(value, self.kind, max(width, self.width))
        self.code.lines.append(f"store {stored}, ptr {self._address(index)}, align 8")

    def set(self, value: Operand) -> None:
        self.put(0, value)

    def gather(self, indices: Value) -> Value:
        return self.code.vector([self.get(indices.lane(lane)) for lane in range(indices.width)])


class Builder:
    """A function that returns nothing. `arguments` gives the kind of each; no two arrays may overlap."""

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

    def _name(self) -> str:
        self._count += 1
        return f"v{self._count}"

    def emit(self, instruction: str, kind: str, width: int = 1) -> Value:
        result = Value(self, f"%{self._name()}", kind, width)
        self.lines.append(f"{result.name} = {instruction}")
        if self._count > _LONG_CODE and self._count % _BLOCK == 0:
            self._jump(label := self._name(), label)
        return result

    def value(self, operand: Operand, kind: str = REAL, width: int = 1) -> Value:
        """`operand` as a Value that is at least `width` wide."""
        if not isinstance(operand, Value):
            text = _literal(operand, kind)
            return Value(
                self, text if width == 1 else f"<{', '.join([f'{kind} {text}'] * width)}>", kind, width
            )
        return operand if operand.width >= width else self.vector([operand] * width)

    def vector(self, lanes: Sequence[Value]) -> Value:
        if len(lanes) == 1:
            return lanes[0]
        whole = Value(self, "poison", lanes[0].kind, len(lanes))
        for index, lane in enumerate(lanes):
            whole = self.emit(f"insertelement {whole}, {lane}, i32 {index}", whole.kind, whole.width)
        return whole

    def alike(self, left: Operand, right: Operand, width: int = 1) -> tuple[Value, Value]:
        known = [operand for operand in (left, right) if isinstance(operand, Value)]
        kind = known[0].kind if known else REAL if isinstance(left, float) else WHOLE
        width = max([width, *(operand.width for operand in known)])
        return self.value(left, kind, width), self.value(right, kind, width)

    def combine(self, operation: str, left: Operand, right: Operand) -> Value:
        if operation in _REAL_OPERATIONS:
            left, right = (
                operand.real() if getattr(operand, "kind", "") == TRUTH else operand
                for operand in (left, right)
            )
        left, right = self.alike(left, right)
        is_real, operands = left.kind == REAL, f"{left}, {right.name}"
        if operation in _COMPARISONS:
            signed = operation if operation in ("eq", "ne") else f"s{operation}"
            test = f"fcmp {_COMPARISONS[operation]}" if is_real else f"icmp {signed}"
            return self.emit(f"{test} {operands}", TRUTH, left.width)
        instruction = f"{_REAL_OPERATIONS[operation]} {_FLAGS}" if is_real else operation
        result = self.emit(f"{instruction} {operands}", left.kind, left.width)
        if not (left.links or right.links):
            return result
        return result.linked(*zip((left, right), _chain_rules(operation, left, right, result), strict=True))

    def variable(self, first: Operand, kind: str = WHOLE, width: int = 1) -> Memory:
        memory = Memory(self, f"%{self._name()}", kind, width)
        self._variables.append(f"{memory.name} = alloca {_type(kind, width)}")
        memory.set(first)
        return memory

    def table(self, numbers: tuple[float, ...]) -> Memory:
        """The numbers are filled in after loading, so that the same machine code serves other numbers."""
        if numbers not in self.tables:
            self.tables[numbers] = name = self._name()
            self.head[numbers] = f"@{name} = global [{len(numbers)} x double] zeroinitializer"
        return Memory(self, f"@{self.tables[numbers]}", REAL)

    def _jump(self, label: str, then: str) -> None:
        self.lines += [f"br label %{label}", f"{then}:"]

    def _branch(self, condition: Value, otherwise: str) -> None:
        inside = self._name()
        self.lines += [f"br {condition}, label %{inside}, label %{otherwise}", f"{inside}:"]

    @contextmanager
    def when(self, condition: Value) -> Iterator[None]:
        """A Value made inside the block does not exist after it: keep it in a `variable`."""
        after = self._name()
        self._branch(condition, after)
        yield
        self._jump(after, after)

    @contextmanager
    def forever(self) -> Iterator[Any]:
        """A loop. It gives a function that leaves the loop unless its argument holds."""
        top, after = self._name(), self._name()
        self._jump(top, top)
        yield lambda condition: self._branch(condition, after)
        self._jump(top, after)

    @contextmanager
    def count(self, stop: Operand, step: int = 1, start: Operand = 0) -> Iterator[Value]:
        counter = self.variable(start)
        with self.forever() as only_while:
            index = counter.get()
            only_while(index < stop)
            yield index
            counter.set(index + step)

    def across(self, size: Value, width: int) -> Iterator[tuple[Value, int]]:
        """The body of a `for` over this is written twice: for whole vectors, and for the numbers left."""
        whole = size & -width
        with self.count(whole, width) as index:
            yield index, width
        with self.count(size, 1, whole) as index:
            yield index, 1

    def text(self) -> str:
        arguments = ", ".join(
            f"ptr noalias {argument.name}" if isinstance(argument, Memory) else str(argument)
            for argument in self.arguments
        )
        start = f'define void @kernel({arguments}) nounwind "min-legal-vector-width"="512" {{'
        return "\n".join([*self.head.values(), start, *self._variables, *self.lines, "ret void", "}"])
