"""Expressions as TeX that MathJax, LaTeX and matplotlib all accept, and text as Markdown."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from typing import Any

import sympy
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter

from ..plotting import tex
from .expressions import TIME

_SMALL_DENOMINATOR = 4  # halves and quarters read well as fractions; 24/25 was written 0.96
_DECIMAL_SHIFT = 10**15  # a denominator that divides this came from a decimal
_ESCAPES = {sign: "\\" + sign for sign in "$%#_{}"} | {
    "\\": r"\backslash ",
    "^": r"\wedge ",
    "~": r"\sim ",
    "<": "{<}",
    ">": "{>}",
    "&": r"\&",
    " ": r"\ ",
}


def _tex_name(name: str) -> str:
    letters = (_ESCAPES.get(letter, letter if letter.isprintable() else r"\ ") for letter in name)
    return tex(name) or rf"\mathrm{{{''.join(letters)}}}"


class _PaperPrinter(LatexPrinter):
    """SymPy's printer, with the conventions of a paper: parameters first, and decimals."""

    def __init__(self, compartments: Collection[str], inline: bool) -> None:
        super().__init__({"order": "none", "mul_symbol": r"\,", "fold_frac_powers": inline})
        self.positions = {name: place for place, name in enumerate(compartments)}
        self.inline = inline

    def _print_AppliedUndef(self, expr: AppliedUndef, exp: str = "") -> str:
        call = f"{_tex_name(expr.name)}({self._print(expr.args[0])})"
        return f"{call}^{{{exp}}}" if exp else call

    def _print_Symbol(self, expr: sympy.Symbol, style: str = "plain") -> str:
        return _tex_name(expr.name)

    def _print_Rational(self, expr: sympy.Rational) -> str:
        if _is_decimal(expr):
            return self._print(sympy.Float(expr))
        return super()._print_Rational(expr)

    def _sort_key(self, part: sympy.Expr) -> tuple[Any, ...]:
        """Sort numbers first, then parameters, then compartments in the model's order."""
        positions = [
            self.positions.get(atom.name, -1) for atom in part.atoms(sympy.Symbol, AppliedUndef)
        ]
        last = max(positions, default=-2)
        rank = last >= 0 and part.is_Add, last, part.has(TIME), not part.is_Atom
        return *rank, str(part).swapcase()

    def _print_Add(self, expr: sympy.Expr, order: Any = None) -> str:
        terms = sorted(expr.args, key=lambda a: (a.could_extract_minus_sign(), self._sort_key(a)))
        return super()._print_Add(sympy.Add(*terms, evaluate=False))

    def _print_Mul(self, expr: sympy.Expr) -> str:
        factors = (sympy.Float(x) if _is_decimal(x) else x for x in expr.args)
        product = sympy.Mul(*sorted(factors, key=self._sort_key), evaluate=False)
        return super()._print_Mul(product)

    def _print_Piecewise(self, expr: sympy.Piecewise) -> str:
        if not self.inline:
            return super()._print_Piecewise(expr)
        *cases, (last, _) = expr.args  # matplotlib has no cases environment
        parts = (rf"{self._print(v)}\ \mathrm{{if}}\ {self._print(c)},\ " for v, c in cases)
        return rf"\left[{''.join(parts)}\mathrm{{else}}\ {self._print(last)}\right]"


def _is_decimal(number: sympy.Expr) -> bool:
    return number.is_Rational and number.q > _SMALL_DENOMINATOR and _DECIMAL_SHIFT % number.q == 0


def escape(text: str) -> str:
    """Give text that Markdown shows as it is."""
    return re.sub(r"[\\`*_\[\]<>$&|#~{}]", r"\\\g<0>", " ".join(text.splitlines()))


def latex(expression: sympy.Expr) -> str:
    """Give an expression as TeX, in the style of a model's equations."""
    return _PaperPrinter((), inline=False).doprint(expression)


def matplotlib_text(expression: sympy.Expr, compartments: Collection[str]) -> str:
    """Give an expression as matplotlib text."""
    text = _PaperPrinter(compartments, inline=True).doprint(expression)
    # Fractions are set at full size, and & is the one sign that matplotlib takes unescaped.
    return "$" + text.replace(r"\frac", r"\dfrac").replace(r"\&", "&") + "$"


def equations_as_latex(
    equations: Mapping[str, sympy.Expr], definitions: Mapping[str, sympy.Expr]
) -> str:
    """Give a model's equations, and its definitions under them, as one display."""
    show = _PaperPrinter(equations, inline=False).doprint
    lines = [
        rf"\mathcal{{D}}\,{_tex_name(name)} &= {show(rate)}" for name, rate in equations.items()
    ]
    lines += [f"{_tex_name(name)} &= {show(value)}" for name, value in definitions.items()]
    return "$$\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}$$"
