"""Splitting text into numbers, names and signs, however it was typed or pasted."""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import NamedTuple

from ..errors import InputError
from ..names import PRIMES

MAX_TEXT_LENGTH = 200_000  # ten characters for each symbol of the largest expression

_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
PASTED_SIGNS = str.maketrans(
    dict.fromkeys("−–‐‑－", "-")
    | dict.fromkeys("×·⋅∙∗＊", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys("\u200b\u2060\ufeff", " ")
    | {"＋": "+", "（": "(", "）": ")", "，": ","}
)
_NAME_CHARACTER = rf"(?:[^\W{_SUPERSCRIPTS}]|[\u0300-\u036f]|(?<=_)\{{[\w, ]+\}}|[{PRIMES}])"
NAME = re.compile(rf"[^\W\d{_SUPERSCRIPTS}]{_NAME_CHARACTER}*")
_TOKEN = re.compile(
    rf"""(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<superscript>[⁺⁻]?[{_SUPERSCRIPTS}]+)
    |(?:np|numpy|jnp|math|sp|sym|sympy)\.(?P<library>[A-Za-z]\w*)
    |(?P<name>{NAME.pattern})
    |`(?P<quoted>[^`]+)`
    |(?P<sign>\*\*|//|<=|>=|==|!=|&&|\|\||\S)""",
    re.VERBOSE,
)
_KEYWORDS = "and", "or", "not", "if", "else", "True", "False"
_SYNONYMS = {
    "**": "^", "≤": "<=", "⩽": "<=", "≥": ">=", "⩾": ">=",
    "&&": "&", "and": "&", "||": "|", "or": "|", "not": "~",
}  # fmt: skip


class Token(NamedTuple):
    """A piece of the text, with its position.

    The kind is "number", "superscript", "name", "library" for a name such as np.exp, "end", or
    else the sign or the keyword itself.
    """

    kind: str
    text: str
    start: int
    end: int


def tokenise(text: str, declared: Collection[str]) -> list[Token]:
    """Give the tokens of a text, and one of the kind "end". A declared name is never a keyword."""
    if len(text) > MAX_TEXT_LENGTH:
        raise InputError(f"The text is too long: the limit is {MAX_TEXT_LENGTH:,} characters.")
    tokens = []
    for match in _TOKEN.finditer(text.translate(PASTED_SIGNS)):
        kind = str(match.lastgroup)
        piece = match[kind]
        if kind == "quoted":  # a pasted sign in a name stays as it was written
            kind, piece = "name", text[slice(*match.span(kind))]
        if kind == "sign" or (piece in _KEYWORDS and piece not in declared):
            kind = _SYNONYMS.get(piece, piece)
        tokens.append(Token(kind, piece, *match.span()))
    return [*tokens, Token("end", "", len(text), len(text))]


def quoted(name: str) -> str:
    """Give a name as it is written in an expression: in backticks if it has spaces or signs."""
    return name if NAME.fullmatch(name) else f"`{name}`"
