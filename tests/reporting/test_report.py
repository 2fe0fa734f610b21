"""The report finds the papers' faults by itself, and raises no false alarm on sound models."""

import pytest
import sympy

import fracepi as fe

SIR = fe.Model(
    {"S": "-beta*S*I/N", "I": "beta*S*I/N - gamma*I", "R": "gamma*I"},
    {"beta": 0.5, "gamma": 0.25, "N": 1000},
    {"S": 999, "I": 1, "R": 0},
    ["I"],
)


def rewritten(model, equations, **parameters):
    values = model.parameters | parameters
    return fe.Model(model.equations | equations, values, model.initial, model.infected)


def topics(findings):
    return {finding.topic for finding in findings}


def goes_negative(found):
    shown = found.negative_run
    return fe.solve(shown.model, (0, shown.time), found.operator)[shown.compartment][-1] < 0


@pytest.mark.parametrize("model", [SIR, fe.papers.khalil2023(), fe.papers.elshorbagy2025()])
def test_sound_models_pass_every_check(model):
    found = fe.report(model, fe.Caputo(0.9))
    assert {finding.status for finding in found.findings} == {"result", "holds"}
    assert found.stays_positive and found.keeps_head_count


def test_elasticities_are_the_logarithmic_derivatives():
    assert fe.report(SIR).elasticities == pytest.approx({"beta": 1, "gamma": -1})
    model = fe.papers.sweilam2024()
    found = fe.report(model)
    number = found.reproduction_number
    exact = {p.name: model.evaluate(p * number.diff(p) / number) for p in number.free_symbols}
    assert found.elasticities == pytest.approx(exact, abs=1e-8)


def test_zhangs_delay_makes_s_negative_and_misleads_the_jacobian():
    found = fe.report(fe.papers.zhang2022().replace({"beta1": 10, "beta2": 10, "tau": 1}))
    assert topics(found.faults) == {"Positivity", "Delays"}
    assert found.negative_run.compartment == "S" and goes_negative(found)
    assert found.ignored_delays == (sympy.Symbol("tau"),)
    assert [result.stable for result in found.stability] == [False, False]


def test_a_delay_of_zero_keeps_positivity_but_is_warned_of():
    found = fe.report(fe.papers.zhang2022().replace({"beta1": 10, "beta2": 10}))
    assert found.stays_positive and not found.faults
    cautions = " ".join(finding.text for finding in found.findings if finding.status == "caution")
    assert "the solution has S = -" in cautions
    assert "Stability is lost at tau = 0.436116" in cautions


def test_the_hybrid_operator_loses_people_and_goes_negative():
    found = fe.report(fe.papers.zhang2022(), fe.ProportionalCaputo(0.5))
    assert topics(found.faults) == {"Positivity", "Head count"}
    assert found.negative_run.compartment == "A" and goes_negative(found)
    assert topics(found.undecided) == {"Stability"}
    assert not fe.report(SIR, fe.ProportionalCaputo(1)).faults


def test_unequal_orders_break_conservation_only_across_a_flow():
    assert fe.report(SIR, fe.Caputo({"I": 0.8})).keeps_head_count is False
    assert fe.report(fe.papers.elshorbagy2025(), fe.Caputo({"L": 0.8})).keeps_head_count


def test_elshorbagys_printed_system_leaves_lambda2_unused():
    model = fe.papers.elshorbagy2025()
    error = {sympy.Symbol("lambda2"): sympy.Symbol("gamma2")}
    printed = rewritten(model, {x: rate.subs(error) for x, rate in model.equations.items()}, a=0.9)
    found = fe.report(printed, fe.Piecewise({0: fe.Caputo(1), 20: fe.Caputo("a")}))
    assert found.unused_parameters == ("lambda2",)


def test_khalils_printed_system_loses_people():
    model = fe.papers.khalil2023()
    errors = {"S_x": "(mu1 - a1)*S_x", "S_y": "(mu2 - a2)*S_y"}
    printed = rewritten(model, {x: model.equations[x] + model.parse(s) for x, s in errors.items()})
    found = fe.report(printed)
    assert found.keeps_head_count is False
    assert "a1, a2" in found.faults[0].text


@pytest.mark.parametrize("error", [{"I": "beta*S*I - gamma*I"}, {"S": "-beta*S*I"}])
def test_a_forgotten_denominator_is_noticed(error):
    assert "which no compartment loses" in " ".join(str(fe.report(rewritten(SIR, error))).split())


@pytest.mark.parametrize(("swing", "positive"), [(0.3, True), (3, False)])
def test_a_seasonal_model_is_checked_as_far_as_it_can_be(swing, positive):
    rate = "gamma*(1 + swing*cos(t))*I"
    found = fe.report(rewritten(SIR, {"I": f"beta*S*I/N - {rate}", "R": rate}, swing=swing))
    assert topics(found.undecided) == {"Equilibria", "R0", "Stability"}
    assert found.reproduction_number is None and found.stays_positive is positive


def test_long_formulas_are_left_out_of_the_display():
    text = fe.report(fe.papers.elshorbagy2025())._repr_markdown_()
    assert "4294.07" in text and r"\sqrt" not in text


def test_an_endemic_state_is_given_in_numbers_and_a_cumulative_count_does_not_hide_it():
    births = {"S": "mu*N - beta*S*I/N - mu*S", "I": "beta*S*I/N - (gamma + mu)*I"}
    assert "Apart from R" in str(fe.report(rewritten(SIR, births, mu=0.05)))
    for recovered in "gamma*I", "gamma*I - mu*R":
        found = fe.report(rewritten(SIR, births | {"R": recovered}, mu=0.05))
        assert any("S = 600, I = 66.6667" in one.text for one in found.findings)


def test_crowding_deaths_are_not_taken_for_gains():
    death = "(d + (b - d)*(S + I + R)/N)"
    equations = {x: f"{rate} - {death}*{x}" for x, rate in SIR.equations.items()}
    equations["S"] += " + b*(S + I + R)"
    assert fe.report(rewritten(SIR, equations, b=0.05, d=0.02)).keeps_head_count


def test_names_stay_text():
    model = fe.Model.from_flows([("<b>$", "y", "k")], {"k": 1}, {"<b>$": 1, "y": 0})
    found = fe.report(model)
    assert "<b>$" in str(found)
    assert "<b>" not in found._repr_markdown_()
    assert found._repr_markdown_().replace(r"\$", "").count("$") % 2 == 0


def build(written, start, infected, **values):
    equations = dict(map(str.strip, line.split(":")) for line in written.split(";"))
    return fe.Model(equations, values, dict(zip(equations, start, strict=True)), infected.split())


def texts(found, topic):
    return " ".join(one.text for one in found.findings if one.topic == topic)


@pytest.mark.parametrize(
    ("written", "start", "infected"),
    [
        ("e: 3*i*(1 - e - i) - e; i: e - i; N: 1000 - N", [0.1, 0.1, 1000], "e i"),
        ("e: 3*i - 3*i*e - 3*i^2 - e; i: e - i; N: 1000 - N", [0.1, 0.1, 1000], "e i"),
        (
            "e: y*(1 - e - i) - e; i: e - i; x: 3*i*(1 - x - y) - x; y: x - y",
            [0.1, 0.1, 0, 0],
            "e i x y",
        ),
        ("S: 1 - S*I - S/9; I: S*I - I; N: 1 - N/9 - 8*I/9", [8, 1, 9], "I"),
        ("I: 2*I*(N - I - R)/N - I; R: I/2 - R/9; N: 1 - N/9 - I/3", [1, 0, 9], "I"),
        ("x: 3*y*(1 - x) - x; y: 2*x*(500 - y) - y", [0.1, 400], "x y"),
        ("S: (S + I)*(1 - (S + I)/50) - S*I/9; I: S*I/9 - I", [30, 1], "I"),
    ],
)
def test_positivity_is_proved_where_the_model_makes_sense(written, start, infected):
    found = fe.report(build(written, start, infected), fe.Caputo(0.8))
    assert found.stays_positive and not found.faults
    assert not any(one.status == "caution" for one in found.findings)


def test_a_counterexample_keeps_each_population_at_its_own_size():
    model = build("e: 3*i*(1 - e - i) - e; i: e - i - 0.05; N: 1000 - N", [0.1, 0.1, 1000], "e i")
    found = fe.report(model)
    start = found.negative_run.model.initial
    assert goes_negative(found) and start["e"] + start["i"] <= 0.2 and start["N"] == 1000


def test_a_run_from_an_oversized_start_is_no_fault():
    found = fe.report(fe.papers.zhang2022().replace({"tau": 0.1}))
    assert not found.faults and found.stays_positive is found.negative_run is None
    assert "times the model's own total" in texts(found, "Positivity")


@pytest.mark.parametrize(
    ("written", "infected", "apart"),
    [
        ("S: w*R - b*S*B; I: b*S*B - g*I; R: g*I - w*R; B: k*I - w*B", "I B", "B"),
        ("S: -b*S*B; I: b*S*B - g*I; R: g*I; B: g*I - w*B", "I B", "B"),
        ("S: -b*S*B; I: b*S*B - g*I; R: g*I; H: k*I - w*H; B: w*H - k*B", "I H B", "H, B"),
        ("S: 1 - S/9 - S*B/(50 + B); I: S*B/(50 + B) - I/5; B: 10*I - B", "I B", "B"),
        ("S: w - b*S*V; I: b*S*V - g*I; V: k*g*I - w*V", "I V", "V"),
        ("S: -b*S*I; E: b*S*I - w*E; I: w*E - g*I; C: w*E; D: w*b*S*I", "E I", "C, D"),
        ("S: -b*S*I; I: b*S*I - 0.2*I; R: 0.2*I; C: 0.1*I", "I", "C"),
        ("J: k*(S + I + R) - w*J; S: w*J - b*S*I - g*S; I: b*S*I - g*I; R: g*I - w*R", "I", ""),
        ("S: w*S + k*I - b*S*I - S^2; I: b*S*I - g*I; R: g*I - w*R", "I", ""),
        ("S: k*(S + I)*exp(-S - I) - b*S*I - w*S; I: b*S*I - g*I", "I", ""),
        (
            "S: -(b + w*(1 - b))*S*I; U: w*(1 - b)*S*I; I: (1 - w)*b*S*I - g*I; Q: w*b*S*I - g*Q",
            "I Q",
            "",
        ),
    ],
)
def test_shedding_births_and_cumulative_counts_are_neither_errors_nor_people(
    written, infected, apart
):
    start = [1] + [0.1] * written.count(";")
    found = fe.report(build(written, start, infected, b=0.9, g=0.2, w=0.5, k=3))
    assert found.keeps_head_count
    left_out = texts(found, "Head count").partition("to the others: ")[2].partition(".")[0]
    assert left_out == apart


def test_recovery_at_the_wrong_rate_is_still_an_error():
    model = build("S: w*I - b*S*I; I: b*S*I - g*I", [1, 0.1], "I", b=0.9, g=0.2, w=0.5)
    assert "S gains I*w, which no compartment loses" in texts(fe.report(model), "Head count")


SEIR_TEXT = "S: 1 - b*S*I - m*S; E: b*S*I - (k + m)*E; I: k*E - (g + m)*I; R: g*I - m*R"


@pytest.mark.parametrize(
    ("right", "error", "gain"),
    [
        ("(k + m)*E", "m*E", "I gains E*k"),
        ("k*E - (g", "k*S - (g", "I gains S*k"),
        ("1 - b*S*I", "1 + b*S*I", "E gains I*S*b"),
        ("1 - b*S*I", "1 + w*R - b*S*I", "S gains R*w"),
    ],
)
def test_an_error_that_cuts_a_population_in_two_is_noticed(right, error, gain):
    written = SEIR_TEXT.replace(right, error)
    model = build(written, [9, 0, 1, 0], "E I", b=0.1, g=0.2, k=0.3, m=0.1, w=0.05)
    assert f"{gain}, which no compartment loses" in texts(fe.report(model), "Head count")


@pytest.mark.parametrize("w", [0.05, 0.15])
def test_births_to_the_healthy_are_no_error_even_if_fewer_than_deaths(w):
    written = SEIR_TEXT.replace("1 - b", "1 + w*(S + R) - b")
    model = build(written, [9, 0, 1, 0], "E I", b=0.1, g=0.2, k=0.3, m=0.1, w=w)
    assert fe.report(model).keeps_head_count


def test_r0_is_shown_with_brackets_that_are_positive():
    written = (
        "S: 1 - m*S - b*S*(I + A); E: b*S*(I + A) - (1 - p)*k*E - p*w*E - m*E; "
        "I: (1 - p)*k*E - g*I; A: p*w*E - m*A"
    )
    values = {"b": 0.1, "g": 0.2, "k": 0.3, "m": 0.1, "w": 0.5, "p": 0.4}
    found = fe.report(build(written, [9, 0, 1, 0], "E I A", **values))
    formula = next(one.parts[2] for one in found.findings if one.topic == "R0")
    brackets = [x.subs(values) for x in formula.atoms(sympy.Add)]
    assert brackets and all(x > 0 for x in brackets)
    assert shown_r0(found)[0] == pytest.approx((0.18 / 0.2 + 0.2 / 0.1) / 0.48)


def shown_r0(found):
    """Evaluate R0 from the formulas that the report shows, and give their text."""
    lines = [one.parts for one in found.findings if one.topic == "R0" and one.status == "result"]
    named = {
        parts[0]: parts[2] if parts[1] == " = " else float(parts[1].split()[1])
        for parts in lines
        if not isinstance(parts[0], str)
    }
    number = sympy.Symbol("R0")
    for _ in named:
        number = number.subs(named)
    return found.model.evaluate(number), texts(found, "R0")


def test_r0_is_shown_with_a_name_for_a_long_number():
    written = "S: -b*S*I; I: b*S*I - g*I; R: g*I"
    found = fe.report(build(written, [11081928.4822, 1, 0], "I", b=1e-7, g=0.5))
    value, text = shown_r0(found)
    assert "R0 = S_0*b/g" in text and value == pytest.approx(2.216386, rel=1e-5)
    assert "55409647411" not in f"{found} {found.reproduction_number}"


def test_r0_is_shown_with_its_square_root_once():
    written = (
        "S: w + g*V - S^2 - k*S - b*S*I/(S + V + I); V: k*S - (g + w)*V - w*b*V*I/(S + V + I); "
        "I: b*(S + w*V)*I/(S + V + I) - (g + S + V)*I"
    )
    found = fe.report(build(written, [1, 1, 0.1], "I", b=0.9, g=0.2, w=0.5, k=3))
    value, text = shown_r0(found)
    assert str(found.reproduction_number).count("sqrt") > 1 and text.count("sqrt") == 1
    assert value == pytest.approx(found.model.evaluate(found.reproduction_number))


@pytest.mark.parametrize("paper", [fe.papers.khalil2023, fe.papers.sweilam2024])
def test_a_long_r0_is_shown_in_parts(paper):
    found = fe.report(paper())
    assert shown_r0(found)[0] == pytest.approx(found.model.evaluate(found.reproduction_number))


@pytest.mark.parametrize(("b", "warned"), [(2, False), (3, True), (5, False)])
def test_a_stable_endemic_state_below_the_threshold_is_a_caution(b, warned):
    model = build("S: 1 - S - b*S*I; I: b*S*I - (1 + 3/(1 + 20*I))*I", [1, 0.1], "I", b=b)
    found = fe.report(model, fe.Caputo(0.9))
    assert ("Cautions: R0" in str(found)) == ("backward" in texts(found, "R0")) == warned


def test_r0_of_many_stages_has_a_formula_although_it_cannot_be_multiplied_out():
    stages, values = [f"I{k}" for k in range(12)], {}
    flows = [("S", "I0", f"S*({' + '.join(f'b{k}*I{k}' for k in range(12))})")]
    for k, name in enumerate(stages):
        values |= {f"b{k}": 0.1 + k / 50, f"s{k}": 0.5, f"g{k}": 0.125, f"d{k}": 0.375}
        flows += [(name, "R", f"g{k}*{name}"), (name, None, f"d{k}*{name}")]
        flows.append((name, [*stages, "R"][k + 1], f"s{k}*{name}"))
    model = fe.Model.from_flows(flows, values, dict.fromkeys([*stages, "R"], 0) | {"S": 1}, stages)
    assert shown_r0(fe.report(model))[0] == pytest.approx(
        sum((0.1 + k / 50) / 2**k for k in range(12))
    )


def test_no_long_fraction_is_left_in_r0():
    model = build("S: 1234.56789 - b*S*I - 0.000391*S; I: b*S*I - 0.1427*I", [1, 1], "I", b=1e-7)
    assert str(fe.reproduction_number(model)) == f"{1234.56789 / 0.000391 / 0.1427:.15g}*b"


def test_two_opposite_constraints_do_not_prove_each_other():
    model = build("x: 1 - x; y: -y; u: x*(x - y) - u; v: x*(y - x) - v", [1, 1, 0, 0], "")
    assert fe.report(model).stays_positive is not True


def test_a_bracket_keeps_the_coefficients_that_it_was_written_with():
    model = build("S: m*(1 - x) - m*S - S*I; I: S*I - I/5; x: x*(1 - x)", [1, 0.1, 0.2], "I", m=0.1)
    assert "assumes 1 - x ≥ 0 at the start" in texts(fe.report(model), "Positivity")


def test_braces_in_a_name_or_a_message_are_not_taken_for_a_template():
    model = fe.Model.from_flows([("{0}", "y{}", "k")], {"k": 1, "{p}": 2}, {"{0}": 1, "y{}": 0})
    found = fe.report(model, fe.ProportionalCaputo({"{0}": 0.5}))
    assert "{p}" in texts(found, "Parameters") and "{0}, y{}" in texts(found, "Head count")


@pytest.mark.parametrize("power", ["p", "0.3712345678901"])
def test_a_power_with_many_digits_is_not_computed_exactly(power):
    model = build(f"S: 0.1 - (I/N)^{power} - S; I: -I", [0.1, 24], "", N=24, p=0.3712345678901)
    assert fe.report(model).stays_positive is False


def test_a_decimal_delay_is_written_as_it_was_typed():
    model = build("S: 0.1 - 2*S*I(t - 0.1) - 0.1*S; I: 2*S*I(t - 0.1) - I/2", [0.9, 0.1], "I")
    assert "ignores the delay 0.1. " in texts(fe.report(model), "Delays")


@pytest.mark.parametrize("term", ["cos(2*pi*t/365)", "exp(-0.0126)"])
def test_a_function_of_a_fraction_is_shown_as_it_was_written(term):
    model = build(f"S: {term} + 1 - S*I - S; I: S*I", [1, 0.1], "I")
    assert term in texts(fe.report(model), "Head count")
