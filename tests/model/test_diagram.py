"""Flow diagrams show the right flows, with nothing written over anything else."""

import itertools

import pytest
import sympy
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch

import fracepi as fe
from fracepi.model.flows import written_flows
from fracepi.plotting import label

PAPERS = [fe.papers.zhang2022, fe.papers.khalil2023, fe.papers.elshorbagy2025]


def rates(model):
    return {(a, b): sympy.expand(rate) for a, b, rate in written_flows(model)}


def as_equations(model):
    return fe.Model(model.equations, model.parameters, model.initial, model.infected)


def drawn(model, **options):
    canvas = FigureCanvasAgg(Figure(figsize=(9, 5)))
    ax = model.diagram(canvas.figure.add_subplot(), **options)
    canvas.draw()
    return ax


@pytest.mark.parametrize("paper", PAPERS)
def test_no_two_labels_overlap(paper):
    model = paper()
    boxes = [text.get_window_extent() for text in drawn(model).texts]
    assert len(boxes) == len(model.compartments) + len({flow[:2] for flow in model.flows})
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


def test_a_label_keeps_clear_of_a_compartment_that_its_arrow_passes():
    ax = drawn(fe.papers.zhang2022())
    (rate,) = (text for text in ax.texts if "omega_{3}" in text.get_text())
    room = rate.get_window_extent().padded(0.6 * rate.get_window_extent().height)
    boxes = [patch for patch in ax.patches if isinstance(patch, FancyBboxPatch)]
    assert len(boxes) == 5 and not any(room.overlaps(box.get_window_extent()) for box in boxes)


@pytest.mark.parametrize("paper", PAPERS)
def test_flows_are_recovered_from_equations(paper):
    model = paper()
    assert rates(as_equations(model)) == rates(model)


@pytest.mark.parametrize(
    "written",
    [
        "S E (1-p)*b*S*(I+k*A); E I p*s*E; E A (1-p)*s*E; A R g*A; I R (1-k)*g*I; I - k*g*I",
        "- S (1-p)*b; - A p*b; S I b*S*I; A I (1-k)*b*A*I",
        "E I p*s*E; E A k*s*E; E R (1-p-k)*s*E",
        "S I (b-k*I/(g+I))*S*I; I R g*I",
        "I R 0.2*I; I - 0.01*I; - A 10*I",
        "S I b*S*I; I R g*I; - C b*S*I",  # a cumulative count
        "S I b*S*A; A - b*S*A; - A k*I",  # a virus that is used up
    ],
)
def test_fractions_and_cumulative_counts_are_drawn_as_they_were_meant(written):
    entries = (entry.split() for entry in written.split(";"))
    flows = [(a.strip("-") or None, b.strip("-") or None, rate) for a, b, rate in entries]
    model = fe.Model.from_flows(
        flows, dict.fromkeys("bgkps", 0.1), dict.fromkeys("SEIARC", 1), list("EIA")
    )
    found = rates(as_equations(model))
    assert found == {(a, b): sympy.expand(rate) for a, b, rate in model.flows}


def test_ambiguous_flows_are_refused():
    equations = {"A": "-A*B", "B": "-A*B", "C": "A*B", "D": "A*B"}
    with pytest.raises(fe.InputError, match="from_flows"):
        drawn(fe.Model(equations, initial=dict.fromkeys(equations, 1)))


def test_given_positions_are_kept_and_awkward_names_stay_text():
    rate = "`$a$`*`<5 & 9%`*Piecewise((abs(c), t < 1), (min(c, 2)^2, True))"
    model = fe.Model.from_flows(
        [("$a$", "<5 & 9%", rate)],
        initial={"$a$": 1, "<5 & 9%": 1},
        tables={"c": fe.Table([0], [1])},
    )
    ax = drawn(model, positions={"$a$": (0, 0), "<5 & 9%": (0, 1)})
    heights = {text.get_text(): text.get_position()[1] for text in ax.texts}
    assert heights[r"\$a\$"] < heights["<5 & 9%"]
    with pytest.raises(fe.InputError, match="positions"):
        drawn(model, positions={"$a$": (0, 0)})


def test_labels_typeset_symbols_and_leave_words():
    names = ["beta1", "β₁", "S_L", "I", "new cases"]
    assert list(map(label, names)) == [r"$\beta_{1}$", r"$\beta_{1}$", "$S_{L}$", "I", "new cases"]


def test_a_delay_whose_time_is_a_definition_is_drawn_and_displayed():
    equations = {"S": "-b*S*I(s)", "I": "b*S*I(s) - I"}
    model = fe.Model(equations, {"b": 2, "d": 1}, {"S": 1, "I": 1}, definitions={"s": "t - d"})
    assert rates(model)["S", "I"] == model.parse("b*S*I(t - d)")
    assert "I(t - d)" in model._repr_latex_()


def test_very_long_names_and_rates_are_drawn_apart():
    names = ["W" * 100, "M" * 100, "B"]
    births = " + ".join(f"B^{power}" for power in range(1, 100))
    flows = [(names[0], names[1], 1), (None, names[0], births)]
    ax = drawn(fe.Model.from_flows(flows, initial=dict.fromkeys(names, 1)))
    boxes = [patch.get_window_extent() for patch in ax.patches if isinstance(patch, FancyBboxPatch)]
    assert len(boxes) == 3 and not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


def test_the_two_areas_are_drawn_as_the_book_describes_them():
    places = {text.get_text(): text.get_position() for text in drawn(fe.papers.khalil2023()).texts}
    (left, top), (right, bottom) = places["$S_{x}$"], places["$I_{y}$"]
    assert left < right and bottom < top
    assert (places["$I_{x}$"], places["$S_{y}$"]) == ((right, top), (left, bottom))


@pytest.mark.parametrize("positions", [None, {"y": (3, 4)}])
def test_a_lone_compartment_without_flows_is_drawn(positions):
    assert len(drawn(fe.Model({"y": 0}, initial={"y": 1}), positions=positions).texts) == 1


def test_too_many_compartments_and_coinciding_positions_are_refused():
    names = [f"y{k}" for k in range(41)]
    with pytest.raises(fe.InputError, match="at most 40 compartments"):
        drawn(fe.Model(dict.fromkeys(names, 1), initial=dict.fromkeys(names, 1)))
    with pytest.raises(fe.InputError, match="one place"):
        drawn(fe.papers.zhang2022(), positions=dict.fromkeys("SEIAR", (0, 0)))
