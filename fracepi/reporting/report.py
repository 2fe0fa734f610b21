"""The report, which runs every check in turn and displays the findings."""

from __future__ import annotations

import textwrap
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import sympy

from ..analysis.equilibria import Equilibrium
from ..analysis.stability import Stability
from ..model import Model, check_model, structure, used_names
from ..model.expressions import is_short
from ..model.typesetting import escape
from ..operators import Caputo, Operator, parameters_used
from .conservation import check_conservation
from .equilibria import check_equilibria, check_stability
from .findings import MAX_SHOWN, Finding, attempted, decimals, finding
from .jumps import check_jumps
from .positivity import NegativeRun, check_positivity
from .reproduction import check_bistability, check_reproduction_number
from .runs import declarations

_DEFAULT_OPERATOR = Caputo(1)
_TEXT_WIDTH = 96
#: The heading under which a topic is displayed, where that is not the topic itself.
_HEADINGS = {"Leap": "Initial jump", "Head count": "Conservation of the population"}


@dataclass(repr=False)
class Report:
    """What `report` found. An attribute is None where its question could not be decided.

    Attributes
    ----------
    findings
        Everything shown, each with a `topic`, a `text` and a `status`: "result", "holds",
        "caution", "fault" or "undecided". `faults` and `undecided` pick out those two kinds.
    equilibria, stability
        The equilibria, and the test of each.
    reproduction_number, elasticities
        R0 as SymPy, and its relative change per relative change in each parameter.
    stays_positive, negative_run
        Whether no compartment can go negative. If one can, a run that shows it, with its `model`,
        `compartment`, `time` and `value`.
    keeps_head_count
        Whether the total population changes only through births and deaths. The findings on this
        have the topic "Head count".
    unused_parameters
        The parameters that appear in no equation, initial value, history or operator.
    ignored_delays
        The delays that act at an equilibrium, and that the usual Jacobian leaves out.
    leap
        Under a non-singular kernel, the initial jump of each compartment. The findings on this
        have the topic "Leap".

    Examples
    --------
    >>> import fracepi as fe
    >>> fe.report(fe.papers.elshorbagy2025()).faults
    []
    """

    model: Model
    operator: Operator
    findings: list[Finding] = field(default_factory=list)
    equilibria: list[Equilibrium] | None = None
    stability: list[Stability | None] = field(default_factory=list)
    reproduction_number: sympy.Expr | None = None
    elasticities: dict[str, float] | None = None
    stays_positive: bool | None = None
    negative_run: NegativeRun | None = None
    keeps_head_count: bool | None = None
    unused_parameters: tuple[str, ...] = ()
    ignored_delays: tuple[sympy.Expr, ...] | None = None
    leap: dict[str, float] | None = None

    @property
    def faults(self) -> list[Finding]:
        """The findings that show something to be wrong."""
        return [one for one in self.findings if one.status == "fault"]

    @property
    def undecided(self) -> list[Finding]:
        """The questions that could not be answered, each with the reason."""
        return [one for one in self.findings if one.status == "undecided"]

    def _sections(self) -> dict[str, list[Finding]]:
        """Give the findings under their headings."""
        sections = defaultdict(list)
        for one in self.findings:
            sections[_HEADINGS.get(one.topic, one.topic)].append(one)
        return sections

    def _summary(self) -> str:
        def headings(status: str) -> str:
            found = (h for h, x in self._sections().items() if any(f.status == status for f in x))
            return ", ".join(found).lower().replace("r0", "R0") or "none"

        return (
            f"Faults: {headings('fault')}. Cautions: {headings('caution')}. "
            f"Undecided: {headings('undecided')}."
        )

    def _equations(self) -> dict[str, sympy.Expr]:
        """Give the lines of the model as written, or none if they would fill the page."""
        equations, _, definitions = structure(self.model).as_written()
        lines = {f"D {name}": rate for name, rate in equations.items()} | dict(definitions)
        fits = len(lines) <= MAX_SHOWN and all(is_short(rate, 1.5) for rate in lines.values())
        return lines if fits else {}

    def __str__(self) -> str:
        size = len(self.model.compartments)
        lines = [f"Report on {size} compartment{'s' * (size > 1)} under {self.operator!r}"]
        lines += [self._summary(), ""]
        lines += [f"  {left} = {decimals(rate)}" for left, rate in self._equations().items()]
        wrapper = textwrap.TextWrapper(_TEXT_WIDTH, "  - ", "    ", break_long_words=False)
        for heading, findings in self._sections().items():
            lines += ["", heading, *(wrapper.fill(_label(x, "{}: ") + x.text) for x in findings)]
        return "\n".join(lines).replace("\n\n\n", "\n\n")

    __repr__ = __str__

    def _repr_markdown_(self) -> str:
        blocks = [f"**Report** under {escape(repr(self.operator))}. {self._summary()}"]
        if self._equations():
            blocks.append("$$\n" + self.model._repr_latex_()[2:-2] + "\n$$")
        for heading, findings in self._sections().items():
            items = (f"- {_label(one, '**{}.** ')}{one.markdown()}" for one in findings)
            blocks += [f"**{heading.replace('R0', 'R₀')}**", "\n".join(items)]
        return "\n\n".join(blocks)


def _label(one: Finding, template: str) -> str:
    """Give the label that a finding's status is displayed with. A plain result has none."""
    return "" if one.status == "result" else template.format(one.status.capitalize())


def check_parameters(report: Report) -> Iterator[Finding]:
    """Look for parameters that nothing uses, and set `unused_parameters`."""
    model = report.model
    used = used_names(model) | parameters_used(report.operator, model)
    if unused := [name for name in model.parameters if name not in used]:
        report.unused_parameters = tuple(unused)
        yield finding(
            "Parameters",
            "fault",
            "These parameters are declared, but neither the equations nor the operator use them: "
            "{}.",
            unused,
        )
    else:
        yield finding("Parameters", "holds", "Every parameter is used.")


#: Each check sets attributes of the report and yields findings. It may read what earlier checks
#: have set. If it raises an `InputError`, the report has an undecided finding under its topic.
_CHECKS = (
    ("Equilibria", check_equilibria),
    ("R0", check_reproduction_number),
    ("Stability", check_stability),
    ("R0", check_bistability),
    ("Leap", check_jumps),
    ("Positivity", check_positivity),
    ("Head count", check_conservation),
    ("Parameters", check_parameters),
)


def report(model: Model, operator: Operator = _DEFAULT_OPERATOR) -> Report:
    """Check a model under an operator, as a careful referee would.

    The report gives the equilibria, R0 with its elasticities, and stability. It checks whether a
    compartment can become negative, whether the population is conserved, whether every parameter
    is used, whether the usual Jacobian ignores a delay, and how far the solution jumps at the
    start. Where it cannot decide a question, it gives the reason.

    Examples
    --------
    >>> import fracepi as fe
    >>> found = fe.report(fe.papers.sweilam2024(), fe.ProportionalCaputo(0.5))
    >>> found.keeps_head_count, found.stays_positive
    (False, False)
    """
    check_model(model)
    declarations(model, operator)  # refuses an operator that does not fit the model
    result = Report(model, operator)
    findings = [one for topic, check in _CHECKS for one in attempted(topic, check(result))]
    # The same refusal or warning may come from several equilibria.
    result.findings = list({(one.topic, one.text): one for one in findings}.values())
    return result
