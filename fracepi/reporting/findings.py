"""A finding of a report, written once for both plain text and Markdown."""

from __future__ import annotations

import string
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import sympy

from ..errors import FracepiWarning, InputError
from ..model.typesetting import escape, latex

Status: TypeAlias = Literal["result", "holds", "caution", "fault", "undecided"]
Part: TypeAlias = "str | sympy.Expr"  # words, or mathematics

MAX_SHOWN = 16  # equations, or equilibria
_MAX_IN_SENTENCE = 12  # names or values in one sentence
_MAX_PLAIN_DENOMINATOR = 4  # a larger one that divides a power of ten came from a decimal
_DIGITS = 10


@dataclass(frozen=True, repr=False)
class Finding:
    """A `topic`, a `status` and, as `text`, what was found."""

    topic: str
    status: Status
    parts: tuple[Part, ...] = field(compare=False)

    @property
    def text(self) -> str:
        """The finding as plain text."""
        return "".join(map(str, self.parts))

    def markdown(self) -> str:
        """Give the finding with its mathematics typeset, and its words escaped."""
        return "".join(escape(p) if isinstance(p, str) else f"${latex(p)}$" for p in self.parts)

    def __repr__(self) -> str:
        return f"<{self.topic}, {self.status}: {self.text}>"


def phrase(template: str, *values: Any) -> tuple[Part, ...]:
    """Fill in a template as `str.format` does, but keep the mathematics apart from the words.

    A value is text, a number, a SymPy expression, another phrase, or a list. A list holds names,
    expressions or phrases. It is written with commas, and the end of a long one is left out.
    """
    parts: list[Part] = []
    unused = iter(values)
    for words, slot, number_format, _ in string.Formatter().parse(template):
        parts.append(words)
        if slot is not None:
            parts += _parts(next(unused), number_format)
    return tuple(part for part in parts if part != "")


def _parts(value: Any, number_format: Any = "") -> Iterable[Part]:
    """Give the words and the mathematics of one value in a template."""
    if isinstance(value, tuple):
        return value
    if isinstance(value, sympy.Expr):
        return [decimals(value)]
    if not isinstance(value, list):
        return [format(value, number_format)]
    parts: list[Part] = []
    for item in value[:_MAX_IN_SENTENCE]:
        parts += ", ", *_parts(sympy.Symbol(item) if isinstance(item, str) else item)
    if len(value) > _MAX_IN_SENTENCE:
        parts.append(f" and {len(value) - _MAX_IN_SENTENCE} more")
    return parts[1:]


def finding(topic: str, status: Status, template: str, *values: Any) -> Finding:
    """Build a finding from a template and its values, which are as for `phrase`."""
    return Finding(topic, status, phrase(template, *values))


def assignments(
    values: Mapping[str, float], formulas: Mapping[str, sympy.Expr] = {}
) -> list[tuple[Part, ...]]:
    """Give a list such as S = N = 1000, I = 0. A formula is left out if it is only a number."""
    shown = {name: phrase(" = {}", x) for name, x in formulas.items() if x.free_symbols}
    return [phrase("{}{} = {:.6g}", [x], shown.get(x, ""), value) for x, value in values.items()]


def decimals(node: sympy.Expr) -> sympy.Expr:
    """Write fractions such as 529/250 as decimals, and leave fractions such as 2/9.

    Exponents stay, and so do the arguments of functions other than exp, as in cos(2πt/365).
    """
    if node.is_Rational and node.q > _MAX_PLAIN_DENOMINATOR:
        is_decimal = node.q > 100 or 10**_DIGITS % node.q == 0
        return sympy.Float(f"{float(node):.{_DIGITS}g}", "") if is_decimal else node
    if node.is_Pow:
        return decimals(node.base) ** (node.exp if node.exp.is_Number else decimals(node.exp))
    is_arithmetic = isinstance(node, (sympy.Add, sympy.Mul, sympy.exp))
    parts = tuple(map(decimals, node.args)) if is_arithmetic else node.args
    return node if parts == node.args else node.func(*parts, evaluate=False)


def attempted(topic: str, check: Iterable[Finding]) -> list[Finding]:
    """Run a check. An error ends it with an undecided finding, and a warning adds a caution."""
    findings: list[Finding] = []
    with warnings.catch_warnings(record=True, action="always", category=FracepiWarning) as caught:
        try:
            findings += check  # This keeps the findings that come before an error.
        except InputError as error:
            findings.append(finding(topic, "undecided", "{}", error))
    cautions = (one.message for one in caught if one.category is FracepiWarning)
    return findings + [finding(topic, "caution", "{}", message) for message in cautions]
