"""A computational graph of operations on plain numbers and on jets, from which tapes are written.

An operation that is already in the graph is not added again, so a repeated subexpression is computed once. Nodes are
referred to by their numbers.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from spectral_gda._numerics.tape import ONE, SCALE, SCRATCH_JETS, ZERO, Op, Tape


class Node(NamedTuple):
    """An instruction whose operands are earlier nodes."""

    op: Op
    a: int = ZERO
    b: int = ZERO
    c: int = ZERO
    number: float = 0.0


class Term(NamedTuple):
    """`weight` times the product of two nodes.

    It is not yet a node itself, so that the product can be fused with a later sum into one `Op.MULTIPLY_ADD`.
    """

    weight: float
    a: int = ONE
    b: int = ONE


class Graph:
    """Nodes are numbered in the order in which they are made, after the constants `ZERO` and `ONE`."""

    def __init__(self) -> None:
        self.nodes = [Node(Op.LOAD), Node(Op.LOAD)]
        self.is_jet = [False, False]
        self._known: dict[Node, int] = {}

    def input(self, *, jet: bool, least: float = -np.inf) -> int:
        """A new input. A jet is NaN where its value is below `least`."""
        self.nodes.append(Node(Op.LOAD, number=least))
        self.is_jet.append(jet)
        return len(self.nodes) - 1

    def emit(self, node: Node) -> int:
        """The number of `node`, which is added to the graph unless an equal one is there already."""
        if node not in self._known:
            self._known[node] = len(self.nodes)
            self.nodes.append(node)
            self.is_jet.append(self.is_jet[node.a] or self.is_jet[node.c])
        return self._known[node]

    def root(self, square: int) -> int:
        """The square root of a node that cannot be negative. The graph knows its square, and never computes that."""
        root = self.emit(Node(Op.POWER, square, number=0.5))
        self._known[Node(Op.MULTIPLY_ADD, root, root, ZERO, 1.0)] = square
        return root

    def node(self, term: Term, plus: int = ZERO) -> int:
        """The node that holds `term`, added to the node `plus`."""
        # The operands go in a fixed order, so that a b and b a are one node. `Op.MULTIPLY_ADD` needs a jet to be first.
        b, a = sorted((term.a, term.b), key=lambda node: (self.is_jet[node], node))
        if term.weight == 1 and b == ONE and plus == ZERO:
            return a
        return self.emit(Node(Op.MULTIPLY_ADD, a, b, plus, term.weight))

    def multiply(self, left: Term, right: Term) -> Term:
        """The product of two terms. A node is made for either only if together they have more than two factors."""
        factors = [term._replace(weight=1.0) for term in (left, right) if (term.a, term.b) != (ONE, ONE)]
        nodes = (factors[0].a, factors[0].b) if len(factors) == 1 else map(self.node, factors)
        return Term(left.weight * right.weight, *nodes)

    def add(self, left: Term | None, right: Term) -> Term:
        """The sum of two terms, where None stands for an empty sum."""
        return right if left is None else Term(1.0, self.node(right, plus=self.node(left)))

    def needed(self, outputs: Sequence[int], given: Collection[int] = ()) -> list[int]:
        """The nodes on which `outputs` depend, in order, looking no further back than those `given`."""
        found, pending = {ZERO, ONE}, list(outputs)
        while pending:
            if (node := pending.pop()) not in found:
                found.add(node)
                pending += () if node in given else self.nodes[node][1:4]
        return sorted(found - {ZERO, ONE})

    def tape(self, inputs: Sequence[int], outputs: Sequence[int]) -> Tape:
        """The tape that computes `outputs` from `inputs`.

        The tape takes the plain inputs in one array and the jets in another, each in the order of `inputs`. Registers
        are assigned by linear scan: one is free for reuse after the last instruction that reads it.
        """
        # Pairs such as this one hold an item for plain numbers and an item for jets, and are indexed by `is_jet`.
        counters = count(), count()
        places = {node: next(counters[self.is_jet[node]]) for node in inputs}
        steps = {
            node: Node(Op.LOAD) if node in places and not self.is_jet[node] else self.nodes[node]
            for node in self.needed(outputs, places)
        }
        last_use = {operand: node for node, step in steps.items() for operand in (step.a, step.b, step.c)}
        kept = {ZERO, ONE, *outputs}
        # Plain registers count upwards and jet registers downwards, after those that the kernel keeps for itself.
        fresh = count(SCALE + 1), count(-SCRATCH_JETS - 1, -1)
        free: tuple[list[int], list[int]] = [], []
        registers, code = {ZERO: ZERO, ONE: ONE}, []
        for node, (op, a, b, c, _) in steps.items():
            jet = self.is_jet[node]
            registers[node] = free[jet].pop() if free[jet] else next(fresh[jet])
            source = places[node] if op == Op.LOAD else registers[a]
            code.append((op, registers[node], source, registers[b], registers[c]))
            for operand in {a, b, c} - kept:
                if last_use[operand] == node:
                    free[self.is_jet[operand]].append(registers[operand])
        code += [(Op.STORE, ZERO, registers[node], place, ZERO) for place, node in enumerate(outputs)]
        numbers = np.array([step.number for step in steps.values()] + [0.0] * len(outputs))
        return Tape(np.array(code, np.int64).reshape(-1, 5), numbers, next(fresh[0]), -next(fresh[1]) - 1, len(outputs))
