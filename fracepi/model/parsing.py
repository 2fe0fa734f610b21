"""Parsing expressions from text. The text is never run as Python."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import Any, NoReturn

import sympy

from ..errors import InputError
from ..names import find, finite, unicode_normalised
from .expressions import (
    check_limits,
    checked,
    checked_size,
    compare,
    names_in,
    number,
    piecewise,
    power,
    reciprocal,
)
from .functions import FUNCTIONS, apply
from .hints import unexpected_sign
from .scope import Scope
from .tokens import PASTED_SIGNS, Token, tokenise

_EXCERPT_LENGTH = 35  # characters shown on either side of an error

_RELATIONS = {"<": sympy.Lt, "<=": sympy.Le, ">": sympy.Gt, ">=": sympy.Ge}
_CLOSING = {"(": ")", "[": "]", "{": "}"}
_OPERANDS = "name", "number", "library", *_CLOSING
#: These signs show that the text is in another notation, so they are reported before any name.
_FOREIGN_SIGNS = "=", "==", "!=", "≠", ":", "?", "\\"
_LIBRARY_CONSTANTS = {"pi": sympy.pi, "e": sympy.E, "E": sympy.E}


def parse(
    source: Any,
    scope: Scope,
    where: str = "the expression",
    allowed: Collection[str] | None = None,
    rule: str = "",
) -> sympy.Expr:
    """Convert text, SymPy or a number to an expression in the names of `scope`.

    Parameters
    ----------
    source, scope
        What the user wrote, and what its names mean.
    where
        Where the source came from, such as "the equation for S", for an error message.
    allowed, rule
        The only kinds of name that it may use, where t is "time", and a sentence that says so.
    """
    try:
        if isinstance(source, str):
            result = _Parser(source, scope).parse()
        elif isinstance(source, sympy.Expr) and not source.is_Matrix:
            checked_size(source)
            result = scope.rebuild(source)
        else:
            result = number(finite(source, "An expression that is not text or SymPy"))
        checked_size(result)
        if allowed is not None:
            for name in sorted(names_in(result)):
                if scope.kinds.get(name, "time") not in allowed:
                    raise InputError(f"This uses {name!r}, but {rule}")
        return checked(result)
    except InputError as error:
        raise InputError(f"In {where}: {error}") from None
    except (ArithmeticError, ValueError, TypeError, RecursionError) as error:
        raise InputError(f"In {where}: SymPy cannot build this ({error}).") from error


def mentioned_names(source: Any, declared: Collection[str]) -> set[str]:
    """Give the names that text or SymPy mentions, without parsing it."""
    if isinstance(source, str):
        return {token.text for token in tokenise(source, declared) if token.kind == "name"}
    if isinstance(source, sympy.Basic):
        checked_size(source)
        return names_in(source)
    return set()


def _as_number(value: Any) -> sympy.Expr:
    """Convert a condition that stands for a number, as in beta*(t < 20), to 1 or 0."""
    if isinstance(value, sympy.Expr):
        return value
    return apply(sympy.ITE, value, sympy.S.One, sympy.S.Zero)


def _as_condition(value: Any) -> Any:
    if isinstance(value, sympy.Expr):
        raise InputError("A condition is needed here, such as t < 20, x > 0 or True.")
    return value


class _Parser:
    """A recursive descent parser, with one method for each level of precedence.

    From the lowest precedence to the highest, the levels are `conditional`, `disjunction`,
    `conjunction`, `comparison`, `sum`, `product`, `signed`, `power` and `atom`. Each method gives
    a SymPy expression or a SymPy condition.
    """

    def __init__(self, text: str, scope: Scope) -> None:
        self.text, self.scope = text, scope
        self.tokens = tokenise(text, scope.kinds)
        self.index = self.depth = self.size = 0
        self.marked = self.next  # the token at which an error message points

    @property
    def next(self) -> Token:
        return self.tokens[self.index]

    def take(self, *kinds: str) -> Token | None:
        """Consume the next token if it is of one of these kinds."""
        if self.next.kind not in kinds:
            return None
        self.marked = self.next
        self.index += 1
        return self.marked

    def fail(self, message: str, token: Token | None = None) -> NoReturn:
        """Raise an error that points at `token`, or else at the next token."""
        self.marked = token or self.next
        raise InputError(message)

    def parse(self) -> sympy.Expr:
        """Parse the whole text. An error message ends with an excerpt and a caret."""
        try:
            for token in self.tokens:
                if token.kind in _FOREIGN_SIGNS:
                    self.fail(unexpected_sign(token, self.text), token)
            value = self.argument()
            if self.next.kind != "end":
                self.unexpected()
            return value
        except InputError as error:
            before = self.text[: self.marked.start][-_EXCERPT_LENGTH:]
            excerpt = before + self.text[self.marked.start :][:_EXCERPT_LENGTH]
            excerpt = "".join(letter if letter.isprintable() else " " for letter in excerpt)
            raise InputError(f"{error}\n    {excerpt}\n    {' ' * len(before)}^") from None

    def unexpected(self) -> NoReturn:
        token, before = self.next, self.tokens[self.index - 1]
        if token.kind not in _OPERANDS:
            self.fail(unexpected_sign(token, self.text))
        if token.kind == before.kind == "number":
            self.fail("Write a number without spaces or separators, and a product with *.")
        left, right = (self.text[t.start : t.end] for t in (before, token))
        self.fail(f"An operator is missing. To multiply, write {left}*{right}")

    def close(self, opening: Token) -> None:
        closing = _CLOSING[opening.kind]
        if self.take(closing):
            return
        if self.next.kind in ("end", *_CLOSING.values()):
            self.fail(f"This bracket is never closed. Add the missing {closing!r}.", opening)
        self.unexpected()

    def argument(self) -> sympy.Expr:
        return _as_number(self.conditional())

    def condition(self) -> Any:
        return _as_condition(self.disjunction())

    def conditional(self) -> Any:
        value, cases = self.disjunction(), []
        while self.take("if"):
            cases.append((_as_number(value), self.condition()))
            if not self.take("else"):
                self.fail("An if needs its else, as in 1 if t < 20 else 0.")
            value = self.disjunction()
        return piecewise(*cases, (_as_number(value), sympy.true)) if cases else value

    def disjunction(self) -> Any:
        return self.connected("|", sympy.Or, self.conjunction)

    def conjunction(self) -> Any:
        return self.connected("&", sympy.And, self.comparison)

    def connected(self, sign: str, connective: Any, read: Callable[[], Any]) -> Any:
        """Parse one operand, or several conditions that are joined by `sign`."""
        parts = [read()]
        while self.take(sign):
            parts.append(read())
        return connective(*map(_as_condition, parts)) if parts[1:] else parts[0]

    def comparison(self) -> Any:
        if self.take("~"):
            return sympy.Not(_as_condition(self.comparison()))
        left, links = self.sum(), []
        while token := self.take(*_RELATIONS):
            right = _as_number(self.sum())
            links.append(compare(_RELATIONS[token.kind], _as_number(left), right))
            left = right
        return sympy.And(*links) if links else left

    def sum(self) -> Any:
        first, terms = self.product(), []
        while token := self.take("+", "-"):
            term = _as_number(self.product())
            terms.append(-term if token.kind == "-" else term)
        return sympy.Add(_as_number(first), *terms) if terms else first

    def product(self) -> Any:
        factors = [self.signed()]
        while token := self.take("*", "/", "//", "%"):
            if token.kind == "%" and self.next.kind not in _OPERANDS:
                self.fail("% gives a remainder. For a percentage, write /100.", token)
            factors[0], factor = _as_number(factors[0]), _as_number(self.signed())
            if token.kind == "%":
                factors = [apply(sympy.Mod, sympy.Mul(*factors), factor)]
            elif token.kind == "//":
                factors = [apply(sympy.floor, sympy.Mul(*factors) * reciprocal(factor))]
            else:
                factors.append(factor if token.kind == "*" else reciprocal(factor))
        return sympy.Mul(*factors) if factors[1:] else factors[0]

    def signed(self) -> Any:
        self.depth += 1
        self.size += 1
        check_limits(self.size, self.depth)
        if token := self.take("+", "-"):
            value = _as_number(self.signed())
            value = -value if token.kind == "-" else value
        else:
            value = self.power()
        self.depth -= 1
        return value

    def power(self) -> Any:
        value = self.atom()
        if token := self.take("superscript"):
            exponent = number(float(unicode_normalised(token.text).translate(PASTED_SIGNS)))
            value = power(_as_number(value), exponent)
        if not self.take("^"):
            return value
        exponent = _as_number(self.signed())
        if value is sympy.E:
            return apply(sympy.exp, exponent)
        return power(_as_number(value), exponent)

    def atom(self) -> Any:
        if token := self.take("number"):
            return number(float(token.text))
        if token := self.take("True", "False"):
            return sympy.S(token.kind == "True")
        if token := self.take(*_CLOSING):
            value = self.conditional()
            self.close(token)
            return value
        if token := self.take("library"):  # such as np.exp, whatever the model declares
            return _LIBRARY_CONSTANTS.get(token.text) or self.call(token, Scope({}))
        if token := self.take("name"):
            if self.next.kind == "(":
                return self.call(token, self.scope)
            is_euler = unicode_normalised(token.text) == "e" and not find("e", self.scope.kinds)
            if is_euler and self.next.kind == "^":
                return sympy.E
            value = self.scope.value(token.text)
            self.size += checked_size(value) - 1  # A definition counts at its full size.
            return value
        if self.next.kind not in ("end", "*", "/", "^", ",", *_CLOSING.values()):
            self.unexpected()
        self.fail("A number, a name or a bracket is missing here.")

    def call(self, name: Token, scope: Scope) -> sympy.Expr:
        """Parse a function call, or a value at another time such as I(t - tau)."""
        function = scope.function(name.text)
        opening = self.take("(") or self.fail("Add (...).")
        read = self.case if function is sympy.Piecewise else self.argument
        arguments = [self.condition() if function is sympy.ITE else read()]
        while self.take(",") and self.next.kind != ")":
            arguments.append(read())
        self.close(opening)
        self.marked = name
        if isinstance(function, str):
            value = scope.at_time(function, arguments)
            self.size += checked_size(value)
            return value
        least, most = FUNCTIONS[function].arguments
        if not least <= len(arguments) <= most:
            raise InputError(f"{name.text} is given too few or too many arguments.")
        return apply(function, *arguments)

    def case(self) -> Any:
        """Parse one pair (value, condition) of a Piecewise."""
        form = "Write Piecewise((value, condition), ..., (value, True))."
        opening = self.take("(") or self.fail(form)
        value = self.argument()
        if not self.take(","):
            self.fail(form)
        condition = self.condition()
        self.close(opening)
        return value, condition
