"""A graph's independent parts, and the fingerprint by which equal parts share compiled code."""

import hashlib
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from fishbayes.inference.compile.numpy_graphs import NUMPY_MODE
from fishbayes.inference.compile.ops import Op, Variable, pm, pytensor, require_double_precision

if TYPE_CHECKING:
    from pytensor.compile import Function

Constant = pytensor.graph.basic.Constant
SharedVariable = pytensor.compile.SharedVariable
TensorType = pytensor.tensor.TensorType
# Classes from these packages change only with their version; any other may be edited at any time.
KNOWN_PACKAGES = ("builtins", "pytensor", "pymc", "fishbayes")


@dataclass(frozen=True, eq=False)
class Part:
    """Variables of ``graph`` that share no random variable with the rest, so are sampled apart."""

    graph: pm.Model
    free: list[Variable]
    observed: list[Variable]
    potentials: list[Variable]
    deterministics: list[Variable]

    @property
    def variables(self) -> list[Variable]:
        return [*self.free, *self.observed, *self.potentials, *self.deterministics]

    @property
    def observations(self) -> list[Variable]:
        return [self.graph.rvs_to_values[variable] for variable in self.observed]

    @cached_property
    def fingerprint(self) -> "Fingerprint":
        """Equal for parts that differ only in names, lengths and the values of ``pm.Data``."""
        graph = self.graph
        # A transform can hold numbers of its own, which show only in what it computes.
        transformed = [
            transform.backward(graph.rvs_to_values[variable], *variable.owner.inputs)
            for variable in self.free
            if (transform := graph.rvs_to_transforms[variable]) is not None
        ]
        groups = [self.free, self.observed, self.potentials, self.deterministics, transformed]
        details = (
            [len(group) for group in groups],
            [type(graph.rvs_to_transforms[variable]) for variable in self.free],
            [graph.rvs_to_initial_values[variable] for variable in self.free],
        )
        return Fingerprint([*self.variables, *self.observations, *transformed], details)

    def data(self) -> list[np.ndarray]:
        """The present values of its ``pm.Data`` and lengths, in the fingerprint's order."""
        return [np.asarray(shared.get_value(borrow=True)) for shared in self.fingerprint.data]

    def log_density(self) -> tuple[list[Variable], Variable]:
        """The free variables' unconstrained values, and the log posterior density of them."""
        values = [self.graph.rvs_to_values[variable] for variable in self.free]
        logp = self.graph.logp(vars=[*self.free, *self.observed, *self.potentials])
        # PyMC copies what the terms share, which would be computed and differentiated for each.
        logp = pytensor.graph.clone_replace(logp, self._originals([logp]))
        return values, pytensor.graph.rewrite_graph(logp, include=["merge"])

    def function(self, inputs: list[Variable], outputs: Sequence[Variable]) -> "Function":
        """An uncompiled function of the inputs and then of ``data()``, of any equal part."""
        data = {shared: shared.type() for shared in self.fingerprint.data}
        replaced = {each: data[original] for each, original in self._originals(outputs).items()}
        opened = pytensor.graph.clone_replace(list(outputs), replaced)
        return uncompiled_function([*inputs, *data.values()], opened)

    def _originals(self, outputs: Sequence[Variable]) -> dict[Variable, Variable]:
        """PyMC copies shared variables as it derives a graph, but each copy keeps its container."""
        data = {id(shared.container): shared for shared in self.fingerprint.data}
        return {
            each: data[id(each.container)]
            for each in pytensor.graph.ancestors(outputs)
            if isinstance(each, SharedVariable) and id(each.container) in data
        }


def uncompiled_function(inputs: list[Variable], outputs: list[Variable]) -> "Function":
    return pm.pytensorf.compile(
        inputs, outputs, mode=NUMPY_MODE, on_unused_input="ignore", random_seed=0
    )


def independent_parts(graph: pm.Model, together: Iterable[Sequence[Variable]] = ()) -> list[Part]:
    """Split a ``pm.Model``, keeping each group of variables in ``together`` in one part."""
    require_double_precision()
    kinds = [graph.free_RVs, graph.observed_RVs, graph.potentials, graph.deterministics]
    named = {variable for kind in kinds for variable in kind}
    random = set(graph.basic_RVs)
    links = [
        {variable, *random.intersection(pytensor.graph.ancestors(variable.owner.inputs, random))}
        for variable in named
        if variable.owner is not None
    ]
    groups: list[set[Variable]] = []
    for linked in [*links, *map(set, together)]:
        touching = [group for group in groups if not group.isdisjoint(linked)]
        groups = [group for group in groups if group.isdisjoint(linked)] + [linked.union(*touching)]
    sampled = [group for group in groups if not group.isdisjoint(graph.free_RVs)]
    sampled.sort(key=lambda group: min(map(graph.free_RVs.index, group & set(graph.free_RVs))))
    # Whatever depends on no free variable has to go somewhere.
    sampled[0] |= named.difference(*sampled)
    return [Part(graph, *([v for v in kind if v in group] for kind in kinds)) for group in sampled]


class Fingerprint:
    """A digest of how some outputs are computed, with ``data``, their shared arrays, left open.

    It is ``lasting`` if it would mean the same in another process.
    """

    def __init__(self, outputs: Sequence[Variable], details: object = None):
        self.data: list[Variable] = []
        self.lasting = True
        self._numbers: dict[Variable, int] = {}
        self._lines: list[str] = []
        # Kept alive, so that no later object takes an ``id`` that the digest holds.
        self._foreign: list[object] = []
        described = self._describe(([self._visit(output) for output in outputs], details))
        self.digest = hashlib.sha256("\n".join([*self._lines, described]).encode()).hexdigest()

    def number(self, variable: Variable) -> int:
        """Its place in the computation, which it shares with its like in any equal one."""
        return self._numbers[variable]

    def numbered(self, numbers: Iterable[int]) -> list[Variable]:
        variables = list(self._numbers)
        return [variables[number] for number in numbers]

    def _visit(self, output: Variable) -> int:
        """Number the variables depth first, which depends on nothing but the structure."""
        stack = [output]
        while stack:
            variable = stack[-1]
            inputs = variable.owner.inputs if variable.owner else []
            if variable in self._numbers:
                stack.pop()
            elif waiting := [each for each in inputs if each not in self._numbers]:
                stack += reversed(waiting)
            else:
                line = f"{variable.type} {self._origin(variable)}"
                self._numbers[variable] = len(self._lines)
                self._lines.append(line)
        return self._numbers[output]

    def _origin(self, variable: Variable) -> str:
        if node := variable.owner:
            inputs = [self._numbers[each] for each in node.inputs]
            return f"{self._describe(node.op)} {variable.index} {inputs}"
        if isinstance(variable, Constant):
            return self._describe(variable.data)
        if isinstance(variable, SharedVariable) and isinstance(variable.type, TensorType):
            self.data.append(variable)
            return "data"
        return "input"

    def _describe(self, thing: object) -> str:
        if thing is None or isinstance(thing, str | bool | int | float | np.generic | np.dtype):
            return repr(thing)
        if isinstance(thing, np.ndarray):
            return f"{thing.dtype} {thing.shape} {hashlib.sha256(thing.tobytes()).hexdigest()}"
        if isinstance(thing, Mapping):
            thing = sorted(thing.items())
        elif isinstance(thing, slice):
            thing = ("slice", thing.start, thing.stop, thing.step)
        if isinstance(thing, list | tuple):
            return f"({', '.join(map(self._describe, thing))})"
        if isinstance(thing, pytensor.graph.Variable):
            return f"variable {self._visit(thing)}"
        if isinstance(thing, pytensor.graph.Type):
            return str(thing)
        if isinstance(thing, pytensor.graph.Op):
            return self._describe_op(thing)
        if isinstance(thing, type) and thing.__module__.partition(".")[0] in KNOWN_PACKAGES:
            return f"{thing.__module__}.{thing.__qualname__}"
        return self._by_identity(thing)

    def _describe_op(self, op: Op) -> str:
        kind = type(op)
        importable = getattr(sys.modules.get(kind.__module__), kind.__name__, None) is kind
        if not (importable and kind.__module__.partition(".")[0] in KNOWN_PACKAGES):
            return self._by_identity(op)
        name = f"{kind.__module__}.{kind.__name__}"
        if isinstance(op, pytensor.compile.builders.OpFromGraph):
            inner = Fingerprint([*op.inner_inputs, *op.inner_outputs])
            self.lasting &= inner.lasting
            self._foreign.append(inner)
            return f"{name} {inner.digest}"
        is_plain_scalar = isinstance(op, pytensor.scalar.ScalarOp) and not hasattr(op, "fgraph")
        if hasattr(op, "fgraph") or not (is_plain_scalar or hasattr(op, "__props__")):
            return self._by_identity(op)
        return f"{name} {self._describe([getattr(op, p) for p in getattr(op, '__props__', ())])}"

    def _by_identity(self, thing: object) -> str:
        self.lasting = False
        self._foreign.append(thing)
        return f"object {id(thing)}"
