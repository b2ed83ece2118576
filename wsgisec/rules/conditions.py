"""Conditions on whole-number variables, as decision diagrams.

Equal conditions are one object, however they were built. So two rule sets are compared over every
combination of fifty roles without trying any.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from operator import and_, or_


@dataclass(eq=False, slots=True)
class Variable:
    """Its values start at 0. It holds the diagrams that start with it, so that they are freed with it."""

    #: Diagrams test their variables in this order.
    rank: tuple[int, int]
    name: str
    _diagrams: dict[object, Condition] = field(default_factory=dict, repr=False)
    _choices: dict[object, Condition] = field(default_factory=dict, repr=False)

    def within(self, edges: Sequence[int]) -> Condition:
        """``edges`` are where stretches of values begin and end, by turns. The last may be endless."""
        branches = [ALWAYS if index % 2 else NEVER for index in range(len(edges) + 1)]
        return self.split(edges[1:], branches[1:]) if edges and not edges[0] else self.split(edges, branches)

    def equals(self, value: int) -> Condition:
        return self.within((value, value + 1))

    def split(self, edges: Sequence[int], branches: Sequence[Condition]) -> Condition:
        kept = [index for index in range(len(edges)) if branches[index] is not branches[index + 1]]
        if not kept:
            return branches[0]
        key = tuple(edges[index] for index in kept), (*(branches[index] for index in kept), branches[-1])
        if key not in self._diagrams:
            self._diagrams[key] = Condition(self, *key)
        return self._diagrams[key]


@dataclass(eq=False, slots=True, repr=False)
class Condition:
    """Combine with ``&``, ``|``, ``-`` and ``~``. It is false only if it can never hold."""

    variable: Variable
    #: The values at which the next of the branches takes over.
    edges: tuple[int, ...] = ()
    branches: tuple[Condition, ...] = ()

    def __bool__(self) -> bool:
        return self is not NEVER

    def __and__(self, other: Condition) -> Condition:
        return _choose(self, other, NEVER)

    def __or__(self, other: Condition) -> Condition:
        return _choose(self, ALWAYS, other)

    def __sub__(self, other: Condition) -> Condition:
        return _choose(other, NEVER, self)

    def __invert__(self) -> Condition:
        return _choose(self, NEVER, ALWAYS)

    def at(self, value: int) -> Condition:
        """What is left once its first variable has this value."""
        return self.branches[bisect_right(self.edges, value)]

    def holds(self, values: Mapping[Variable, int]) -> bool:
        """A variable that is left out is 0."""
        rest = self
        while rest.branches:
            rest = rest.at(values.get(rest.variable, 0))
        return rest is ALWAYS

    def stretches(self) -> Iterator[tuple[int, int | None]]:
        """The first variable's values that leave it possible: each from, and up to but not including."""
        for first, beyond, branch in zip((0, *self.edges), (*self.edges, None), self.branches, strict=True):
            if branch:
                yield first, beyond

    def variables(self) -> list[Variable]:
        seen, level = set[Condition](), {self}
        while level:
            seen |= level
            level = {branch for condition in level for branch in condition.branches} - seen
        return sorted({found.variable for found in seen if found.branches}, key=lambda found: found.rank)

    def first_case(self) -> list[Condition]:
        """Tests of one variable each that together make it hold, by the lowest values that can."""
        tests, rest = [], self
        while rest.branches:
            taken = next(filter(None, rest.branches))
            marks = [ALWAYS if branch is taken else NEVER for branch in rest.branches]
            tests.append(rest.variable.split(rest.edges, marks))
            rest = taken
        return tests

    def cases(self) -> Iterator[list[Condition]]:
        """Cases that together make it up, each without the tests that it can do without."""
        left = self
        while left:
            tests = {test.variable: test for test in left.first_case()}
            for variable in reversed(list(tests)):
                test = tests.pop(variable)
                if not self._follows_from(tests):
                    tests[variable] = test
            yield sorted(tests.values(), key=lambda test: test.variable.rank)
            left -= all_of(tests.values())

    def _follows_from(self, tests: Mapping[Variable, Condition]) -> bool:
        seen, waiting = {self}, [self]
        while waiting and NEVER not in seen:
            rest = waiting.pop()
            reached: Iterable[Condition] = rest.branches
            if test := tests.get(rest.variable):
                reached = [rest.at(value) for value in (0, *rest.edges, *test.edges) if test.at(value)]
            fresh = set(reached) - seen
            seen |= fresh
            waiting += fresh
        return NEVER not in seen


_NO_VARIABLE = Variable((1 << 30, 0), "")
ALWAYS, NEVER = Condition(_NO_VARIABLE), Condition(_NO_VARIABLE)


def all_of(conditions: Iterable[Condition]) -> Condition:
    return reduce(and_, _last_first(conditions), ALWAYS)


def any_of(conditions: Iterable[Condition]) -> Condition:
    return reduce(or_, _last_first(conditions), NEVER)


def _last_first(conditions: Iterable[Condition]) -> list[Condition]:
    """Each then goes on top of the result so far, which need not be rebuilt."""
    return sorted(conditions, key=lambda condition: condition.variable.rank, reverse=True)


def _choose(test: Condition, then: Condition, otherwise: Condition) -> Condition:
    if test is ALWAYS or then is otherwise:
        return then
    if test is NEVER:
        return otherwise
    if then is ALWAYS and otherwise is NEVER:
        return test
    parts = (test, then, otherwise)
    first = min(test.variable, then.variable, otherwise.variable, key=lambda variable: variable.rank)
    if parts not in first._choices:
        edges = sorted({edge for part in parts if part.variable is first for edge in part.edges})
        branches = []
        for value in (0, *edges):
            branches.append(_choose(*[part.at(value) if part.variable is first else part for part in parts]))
        first._choices[parts] = first.split(edges, branches)
    return first._choices[parts]
