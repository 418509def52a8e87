"""Kalman banks, companions and programs, exported, against `run`."""

import itertools
import math

import hand_made
import numpy as np
import pandas as pd
from exported import assert_exports_agree, import_python, run_c

import polydiag
from polydiag import Diagnoser, EquationModel, Fault
from polydiag.diagnosis.decision import Decision, Hypothesis, Ranking, one_test_each
from polydiag.diagnosis.generators import ComputationSequence, WindowFilter
from polydiag.programs import (
    Builder,
    Table,
    apply,
    assign,
    input_slot,
    leave,
    output_slot,
    repeat,
    when,
)
from polydiag.programs._terms import ARITY

HARD = [0.0, 1.0, -1.0, 0.3, -2.5, 3.0, 800.0, -1e20]


def test_a_kalman_bank_names_pairs_and_bridges_gaps(tmp_path):
    model = hand_made.plant(C=[[1], [2], [-1]], noise={"R": [0.01] * 3, "Q": [0.001]})
    diagnoser = polydiag.design(model, "kalman", simultaneous=2)
    faults = {model.faults[1]: Fault(2, start=60), model.faults[2]: Fault(-3, start=110)}
    log = polydiag.simulate(model, 200, faults=faults)
    log.loc[30:40, "y1"], log.loc[80, "u1"] = np.nan, 1e35
    result = diagnoser.run(log)
    assert result.ready[30:41].all() and "+" in result.diagnosis.iloc[-1][0]
    assert_exports_agree(diagnoser, log, tmp_path)


def test_a_companion_stands_in_and_coverage_is_kept(tmp_path):
    model = EquationModel(
        ["der(h) = u - 0.5*sqrt(h)*(1 + leak)", "y = h + f", "q = 0.5*sqrt(h)"],
        unknowns="h", inputs="u", outputs=["y", "q"], faults=["leak", "f"],
        initial={"h": 4}, noise={"R": [1e-4, 1e-4]}, fault_sizes={"leak": 0.2, "f": 0.2},
    )  # fmt: skip
    run = {"dt": 0.1, "inputs": {"u": lambda t: 1 + 0.1 * np.sin(t)}}
    normal = polydiag.simulate(model, 500, **run)
    diagnoser = polydiag.design(model, "sequential", normal=normal, fit_model=False)
    log = polydiag.simulate(model, 200, seed=1, faults={"f": Fault(2, start=100)}, **run)
    log.loc[[50, 150], "q"] = np.nan
    result = diagnoser.run(log)
    assert result.ready[50] and result.alarm[150] and result.unfamiliar.any()
    assert_exports_agree(diagnoser, log, tmp_path)


def test_every_operation_gives_in_c_what_it_gives_here(tmp_path):
    builder, arguments = Builder(), [apply("sqrt", input_slot(0)) - 1, input_slot(1), 2.0]
    terms = [apply(name, *arguments[:count]) for name, count in ARITY.items()]
    terms += [apply(name, *arguments[1::-1]) for name, count in ARITY.items() if count == 2]
    terms.append(builder.lookup(Table.of([-1, 0, 2, 3, 4], [5, 3, 4, 4, 4]), arguments[0]))
    table = Table(((0.0, 1.0), (0.0, 1.0, 4.0)), (0, 1, 2, 3, 5, 8))
    terms.append(builder.lookup(table, *arguments[:2]))
    count = builder.memory("int")
    counting = repeat(5, [leave(arguments[0]), assign(count, count + 1)])
    body = [when(arguments[1], [counting], [assign(count, -count)])]
    body += [assign(output_slot(k), term) for k, term in enumerate([*terms, count])]
    names = [f"r{k}" for k in range(len(terms) + 1)]
    generator = ComputationSequence(("a", "b"), names, builder.finish(2, len(names), body))
    decision = Decision(
        one_test_each(names), np.zeros((len(names), 0)), thresholds=[1] * len(names)
    )
    diagnoser = Diagnoser(("a", "b"), (), None, (generator,), decision, "by_hand")
    log = dict(zip("ab", np.transpose([*itertools.product([*HARD, math.nan], HARD)]), strict=True))
    expected = diagnoser.run(log).residuals
    np.testing.assert_allclose(run_c(diagnoser, log, tmp_path).residuals, expected, rtol=1e-13)


def test_a_ranking_of_stretched_gaussians_is_stored_in_a_sixth_of_the_room(tmp_path):
    rng, size, faults = np.random.default_rng(0), 24, ("f0", "f1", "f2", "f3")
    patterns, hypotheses = rng.normal(size=(len(faults), size, 3)), []
    for (fault, pattern), strength in itertools.product(enumerate(patterns), (5, 25, 125)):
        root = np.linalg.cholesky(np.eye(size) + strength**2 * pattern @ pattern.T)
        price = 2 * np.log(root.diagonal()).sum()
        turn = np.linalg.qr(rng.normal(size=(size, size)))[0]
        hypotheses.append(Hypothesis(fault, turn @ np.linalg.inv(root), price))
    names = [f"s{k}" for k in range(size)]
    generator = WindowFilter(names, names, np.eye(size)[:, None], np.zeros(size))
    decision = Decision(
        one_test_each(names),
        np.ones((size, len(faults))),
        thresholds=[3] * size,
        ranking=Ranking(hypotheses),
    )
    diagnoser = Diagnoser(names, faults, None, (generator,), decision, "by_hand")
    rows = np.vstack([rng.normal(size=(30, 3)) * 9 @ pattern.T for pattern in patterns])
    log = dict(zip(names, (rows + rng.normal(size=rows.shape)).T, strict=True))
    assert_exports_agree(diagnoser, log, tmp_path)
    single = run_c(diagnoser, log, tmp_path, "float32").diagnosis
    assert [found[0] for found in single] == [found[0] for found in diagnoser.run(log).diagnosis]
    code = (tmp_path / "mon.c").read_text()
    assert "int16_t mon_decision_entry[" in code and f"DECISION_ENTRIES {4 * size * size}\n" in code


def test_signals_of_text_are_taken_as_numbers_in_c_and_as_words_in_python(tmp_path):
    generator = WindowFilter(("mode", "y"), ("r",), [[[-2, 1]]], [0, 0])
    decision = Decision(one_test_each(["r"]), np.zeros((1, 0)), thresholds=[1])
    levels = {"mode": ["off", "low */", "high"]}
    diagnoser = Diagnoser(("mode", "y"), (), None, (generator,), decision, "by_hand", levels=levels)
    log = pd.DataFrame({"mode": ["high", "off", "low */", "off"], "y": [4.0, 0, 2, 2]})
    assert_exports_agree(diagnoser, log, tmp_path)
    assert import_python(diagnoser, tmp_path).run(log).alarm.tolist() == [0, 0, 0, 1]
    assert "MON_LEVEL_mode_low = 1," in (tmp_path / "mon.h").read_text()


def test_dead_time_is_buffered_and_thresholds_widen(tmp_path):
    model = polydiag.LinearModel(
        A=[[-1]], Bu=[[1]], C=[[1], [2]], output_delays=[0, 3], faults="all", noise={"R": 1e-4}
    )
    diagnoser = polydiag.design(model, normal=polydiag.simulate(model, 600, dt=0.2))
    inputs = 5 * np.random.default_rng(1).normal(size=(260, 1))
    log = polydiag.simulate(model, 260, dt=0.2, inputs=inputs, faults={"f_y1": Fault(start=200)})
    log.iloc[80:120, 1:] = np.nan
    result = diagnoser.run(log)
    assert diagnoser.startup >= 25 and result.unfamiliar.any() and result.alarm.iloc[-1]
    assert_exports_agree(diagnoser, log, tmp_path)
