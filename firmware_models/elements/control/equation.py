"""The grammar of a logic equation. The text becomes a tree of `Signal` and `Gate`, and is never run as code.

equation = term {OR term}
term     = factor {AND factor}
factor   = NOT factor | "(" equation ")" | signal
         | (RISE | FALL) "(" equation ")"
         | (ON_DELAY | OFF_DELAY) "(" equation "," time ")"
         | LATCH "(" equation "," equation ")"
signal   = input | "breaker.open" | "breaker.closed" | stage ["." output]
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from firmware_models.errors import BadValueError
from firmware_models.settings.fields import Quantity, choose, suggestion
from firmware_models.settings.ratings import BINARY_INPUTS, BREAKER_OPEN
from firmware_models.settings.units import Bases, Kind

DEEPEST = 16
"""Brackets, NOTs and gates inside each other."""
LONGEST = 2000
"""Characters."""

OUTPUTS = ("pickup", "trip", "alarm", "blocked", "close", "inhibit_closing")
POSITIONS = ("open", "closed")
TIMERS = ("ON_DELAY", "OFF_DELAY")
EDGES = ("RISE", "FALL")
REMEMBERING = (*TIMERS, "LATCH")
"""The gates through which a loop may pass."""

_CALLS = (*EDGES, *REMEMBERING)
_KEYWORDS = ("AND", "OR", "NOT", *_CALLS)
_WORD = r"\w[\w-]*"
_TOKEN = re.compile(rf"{_WORD}|'[^']+'|\"[^\"]+\"|\S")
_TIME = Quantity(Kind.TIME, "1 ms", "24 h")
_SYMBOLS = {"&": "AND", "*": "AND", "|": "OR", "+": "OR", "!": "NOT", "~": "NOT"}


@dataclass(frozen=True)
class Signal:
    source: str
    """A stage or a binary input."""
    output: str = ""
    """One of OUTPUTS or POSITIONS. Empty for an input, and for a stage that is named alone."""
    place: int = field(default=0, compare=False)

    @property
    def is_input(self) -> bool:
        return self.source in BINARY_INPUTS

    def __str__(self) -> str:
        if self.output in POSITIONS:
            return f"breaker.{self.output}"
        is_plain = re.fullmatch(_WORD, self.source) and self.source.upper() not in _KEYWORDS
        quote = "" if is_plain else '"' if "'" in self.source else "'"
        return f"{quote}{self.source}{quote}" + f".{self.output}" * bool(self.output)


@dataclass(frozen=True)
class Gate:
    kind: str
    operands: tuple["Node", ...]
    time: float = 0.0

    def __str__(self) -> str:
        if self.kind in _CALLS:
            return (
                f"{self.kind}({', '.join(map(str, self.operands))}{f', {self.time:.9g} s' * bool(self.time)})"
            )
        parts = [
            f"({x})" if isinstance(x, Gate) and x.kind in ("AND", "OR") else str(x) for x in self.operands
        ]
        return f"NOT {parts[0]}" if self.kind == "NOT" else f" {self.kind} ".join(parts)


Node = Signal | Gate


def nodes_in(node: Node, short_of: tuple[str, ...] = ()) -> Iterator[Node]:
    """From left to right, leaving out what is inside the gates `short_of`."""
    yield node
    if isinstance(node, Gate) and node.kind not in short_of:
        for operand in node.operands:
            yield from nodes_in(operand, short_of)


def signals_in(node: Node, short_of: tuple[str, ...] = ()) -> list[Signal]:
    return [one for one in nodes_in(node, short_of) if isinstance(one, Signal)]


def has_memory(node: Node) -> bool:
    return any(isinstance(one, Gate) and one.kind in _CALLS for one in nodes_in(node))


def error_at(text: str, place: int, problem: str) -> BadValueError:
    rest = " ".join(text[place:].split())
    where = f'character {place + 1}, "{rest[:24]}{"..." * (len(rest) > 24)}"' if rest else "the end"
    return BadValueError(f"at {where}: {problem}", "equation")


def parse(text: str, bases: Bases | None = None) -> Node:
    """`bases` give the length of a cycle. The names of stages are not checked here."""
    if len(text) > LONGEST:
        raise BadValueError(f"is longer than {LONGEST} characters; split it over several stages", "equation")
    parser = _Parser(text, bases)
    tree = parser.equation(0)
    parser.expect("", "AND or OR")
    return tree


class _Token(NamedTuple):
    text: str
    place: int


class _Parser:
    def __init__(self, text: str, bases: Bases | None) -> None:
        self._text, self._bases = text, bases
        tokens = [_Token(found[0], found.start()) for found in _TOKEN.finditer(text)]
        self._waiting = [_Token("", len(text)), *reversed(tokens)]

    def equation(self, depth: int) -> Node:
        terms = [self._term(depth)]
        while self._takes("OR"):
            terms.append(self._term(depth))
        return Gate("OR", tuple(terms)) if terms[1:] else terms[0]

    def _term(self, depth: int) -> Node:
        factors = [self._factor(depth)]
        while self._takes("AND"):
            factors.append(self._factor(depth))
        return Gate("AND", tuple(factors)) if factors[1:] else factors[0]

    def _factor(self, depth: int) -> Node:
        word = self._next.text.upper()
        if word not in ("NOT", "(", *_CALLS):
            return self._signal()
        if depth == DEEPEST:
            raise self._error(f"it is nested more than {DEEPEST} deep; move a part to a stage of its own")
        self._waiting.pop()
        if word == "NOT":
            return Gate("NOT", (self._factor(depth + 1),))
        inner = self.equation(depth + 1) if word == "(" else self._call(word, depth + 1)
        self.expect(")", 'AND, OR or ")"')
        return inner

    def _call(self, kind: str, depth: int) -> Gate:
        self.expect("(", f'"(" after {kind}')
        first = self.equation(depth)
        if kind in EDGES:
            return Gate(kind, (first,))
        if kind == "LATCH":
            self.expect(",", "a comma and what resets it, as in LATCH(I13, I14)")
            return Gate(kind, (first, self.equation(depth)))
        self.expect(",", f"a comma and a time, as in {kind}(I13, 200 ms)")
        return Gate(kind, (first,), self._time())

    def _time(self) -> float:
        start = self._next.place
        while self._next.text not in ("", ")"):
            self._waiting.pop()
        try:
            return _TIME.convert(self._text[start : self._next.place].strip().strip("'\""), self._bases)
        except BadValueError as error:
            raise error_at(self._text, start, str(error)) from None

    def _signal(self) -> Signal:
        text, place = self._next
        is_quoted = len(text) > 2 and text[0] in "'\""
        if not is_quoted and (not re.fullmatch(_WORD, text) or text.upper() in _KEYWORDS):
            raise self._unexpected("a stage, a binary input, breaker.open or breaker.closed")
        self._waiting.pop()
        name = text[1:-1] if is_quoted else text
        if self._next.text == "(":
            raise error_at(self._text, place, f'unknown gate "{name}"; {suggestion(name, _CALLS)}')
        if name.upper() in BINARY_INPUTS:
            return Signal(name.upper(), "", place)
        if not self._takes("."):
            return Signal(name, "", place)
        is_breaker = name.casefold() == "breaker"
        try:
            output = choose(self._next.text, (*POSITIONS * is_breaker, *OUTPUTS), "output")
        except BadValueError as error:
            raise self._error(str(error)) from None
        self._waiting.pop()
        return Signal(BREAKER_OPEN if output in POSITIONS else name, output, place)

    @property
    def _next(self) -> _Token:
        return self._waiting[-1]

    def _takes(self, word: str) -> bool:
        return self._next.text.upper() == word and bool(self._waiting.pop())

    def expect(self, word: str, what: str) -> None:
        if not self._takes(word):
            raise self._unexpected(what)

    def _unexpected(self, what: str) -> BadValueError:
        meant = _SYMBOLS.get(self._next.text)
        return self._error(f"write {meant} in place of {self._next.text}" if meant else f"expected {what}")

    def _error(self, problem: str) -> BadValueError:
        return error_at(self._text, self._next.place, problem)
