"""From equations to a diagnoser, judged on fresh runs."""

import json
import math
import pickle
from functools import partial
from itertools import permutations

import exported
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from sequential_models import example, motor, pendulum, pipes, reactor

import polydiag
from polydiag import EquationModel, Fault, PolydiagError, PolydiagWarning, simulate
from polydiag.commissioning._request import DesignRequest
from polydiag.methods.sequential import candidates, diagnoser_from
from polydiag.methods.sequential._tried_candidates import Study, Tuning
from polydiag.structure import mso_sets

DT = 0.1
design = partial(polydiag.design, method="sequential", evidence=False, fit_model=False)


def euler_tanks(samples, seed, fault=None):
    """The water tanks under level control, simulated as a user might: by forward Euler."""
    noise = np.random.default_rng(seed).standard_normal((samples, 4)) * [0.01, 0.01, 0.005, 0.005]
    h1, h2, rows, f = 4.0, 4.0, [], dict.fromkeys(example("water_tanks").faults, 0.0)
    for k, e in enumerate(noise.tolist()):
        f[fault] = 0.1 * min(max((k - 150) / 20, 0), 1)
        q1, q2 = 0.5 * h1**0.5 * (1 - f["fc1"]), 0.5 * h2**0.5 * (1 - f["fc2"])
        y = (
            h1 + f["fh1"],
            h2 + f["fh2"],
            q1 * (1 - f["fl1"]) + f["ff1"],
            q2 * (1 - f["fl3"]) + f["ff2"],
        )
        u = 5 + 0.5 * math.sin(0.03 * k) - y[0] - e[0]
        rows.append([u, *(a + b for a, b in zip(y, e, strict=True))])
        h1 += DT * 0.8 * (u + f["fa"] - q1)
        h2 += DT * 0.6 * (q1 * (1 - f["fl1"]) * (1 - f["fl2"]) - q2)
    return pd.DataFrame(rows, columns=["u1", "y1", "y2", "y3", "y4"])


def named_first(result, faults, start):
    return np.mean([bool(set(named[:1]) & set(faults)) for named in result.diagnosis[start:]])


@pytest.fixture(scope="module")
def tanks():
    return design(example("water_tanks"), dt=DT, normal=euler_tanks(400, 0))


def test_false_alarms_hold_from_start_up_and_over_an_hour(tanks):
    assert 0.002 < tanks.run(euler_tanks(36_000, 1)).alarm.mean() < 0.015
    assert tanks.startup < 15
    assert np.mean([tanks.run(euler_tanks(50, seed)).alarm for seed in range(2, 42)]) < 0.02


@pytest.mark.parametrize(
    "fault", ["fa", "fh1", "fh2", "ff1", "ff2", "fl1", "fl2", "fl3", "fc1", "fc2"]
)
def test_each_fault_is_named_first(tanks, fault):
    alike = ["ff2", "fl3"] if fault in ("ff2", "fl3") else [fault]
    assert named_first(tanks.run(euler_tanks(400, 50, fault)), alike, 170) > 0.85


def test_tests_ignore_the_faults_that_their_signature_leaves_out(tanks):
    healthy = tanks.run(euler_tanks(400, 50)).residuals
    for fault, reacts in tanks.signature.items():
        change = (tanks.run(euler_tanks(400, 50, fault)).residuals - healthy) / tanks.decision.scale
        assert change.loc[:, reacts == 0].abs().mean().max() < 0.5
        assert change.loc[:, reacts == 1].abs().max().max() > 10
    assert "No test isolates ff2 from fl3, fl3 from ff2." in tanks.notes


def test_weighting_beats_the_best_single_generator(tanks):
    choices = pd.DataFrame(tanks.details["choices"])
    assert (choices["divergence"] >= choices["single_divergence"] * (1 - 1e-9)).all()
    (row,) = choices[(choices["fault"] == "fh1") & choices["isolated_from"].isna()].itertuples()
    assert row.divergence > 1.3 * row.single_divergence


def test_an_undefined_value_or_a_gap_clears_ready_and_then_recovers(tanks):
    log = euler_tanks(300, 3)
    log.loc[100, "y1"], log.loc[200] = -1.0, np.nan
    generator = tanks.generators[0]
    ready = generator.advance(generator.start(), log.to_numpy())[1]
    assert 0 < ready[100:102].all(axis=0).sum() < ready.shape[1] and not ready[200].any()
    assert ready[102 + tanks.startup : 200].all() and ready[201 + tanks.startup :].all()
    result = tanks.run(log)
    assert np.isfinite(result.residuals).all(axis=None) and result.alarm[201:].mean() < 0.05


def test_streaming_saving_and_pickling_keep_the_numbers(tanks, tmp_path):
    log = euler_tanks(250, 4, "fl1")
    whole, monitor = tanks.run(log), tanks.stream()
    pieces = [monitor.run(log[a:b]).residuals for a, b in [(0, 3), (3, 4), (4, 250)]]
    pd.testing.assert_frame_equal(pd.concat(pieces), whole.residuals, check_exact=True)
    loaded = polydiag.load_diagnoser(polydiag.save(tanks, tmp_path / "tanks.json"))
    for twin in (loaded, pickle.loads(pickle.dumps(tanks))):
        exported.assert_same(whole, twin.run(log), 0)


def test_triple_redundancy_from_the_model_alone():
    diagnoser = design(example("triple"))
    gains = diagnoser.run(dict(zip(["y1", "y2", "y3"], np.eye(3), strict=True))).residuals
    np.testing.assert_allclose(gains["r_f1"], [1, -0.5, -0.5], atol=1e-6)
    choice = diagnoser.details["choices"][0]
    assert (choice["single_divergence"], choice["divergence"]) == pytest.approx((1 / 4, 1 / 3))
    fresh = simulate(example("triple"), 50_000, seed=1)
    assert diagnoser.dt is None and diagnoser.run(fresh).alarm.mean() == pytest.approx(
        0.01, abs=0.002
    )


def test_simulated_fault_effects_are_those_of_the_plant():
    model, settings = reactor(), {"dt": 0.02, "noise": False}
    log = simulate(model, 300, **settings)
    request, tuning = DesignRequest(0.02, normal=log), Tuning("held", 50, 10, True)
    study = Study(candidates(model), (), request, tuning)
    assert {trial.candidate.causality for trial in study.trials} >= {"integral", "derivative"}
    for fault, size in model.fault_sizes.items():
        profile = 1e-3 * size * study.bench.fault_shape
        signals = simulate(model, inputs=log, faults={fault: profile}, **settings).to_numpy()[:, 1:]
        for trial in study.trials:
            actual = 1e3 * (trial.on(signals) - trial.on(log.to_numpy()[:, 1:]))[150:]
            if fault in trial.shifts:
                assert np.abs(trial.shifts[fault][150:] - actual).max() < 0.1 * np.abs(actual).max()


@pytest.mark.parametrize(
    ("model", "dt"), [(reactor, 0.02), (lambda: pendulum(True), 0.02), (motor, 0.01)]
)
def test_other_plants_with_default_options(model, dt):
    model = model()
    diagnoser = design(model, normal=simulate(model, 600, dt=dt, seed=1))
    assert diagnoser.run(simulate(model, 1500, dt=dt, seed=2)).alarm.mean() < 0.02
    for fault in model.faults:
        log = simulate(model, 300, dt=dt, seed=3, faults={fault: Fault(start=100, ramp=20)})
        assert named_first(diagnoser.run(log), [fault], 150) > 0.9


def integrator(**keywords):
    return EquationModel(
        ["der(x) = q + leak", "flow = q", "level = x"], unknowns=["x", "q"],
        outputs=["flow", "level"], faults="leak", **keywords,
    )  # fmt: skip


def test_feedback_stops_an_open_integrator_from_drifting():
    def log(samples, seed):
        flow, level = np.random.default_rng(seed).standard_normal((2, samples))
        return {"flow": flow + 0.02, "level": level}  # the flow meter has a small offset

    options = {"dt": 1, "normal": log(2000, 0), "causality": "integral"}
    assert design(integrator(), **options).run(log(40_000, 1)).alarm.mean() < 0.015
    assert design(integrator(), **options, feedback=False).run(log(40_000, 1)).alarm.mean() > 0.3


def test_the_scheme_that_made_the_log_is_found():
    keywords = {"unknowns": "x", "inputs": "u", "outputs": "y", "faults": "f", "noise": {"R": 1e-6}}
    model = EquationModel(["der(x) = u - x + f", "y = x"], **keywords)
    inputs = {"u": lambda time: np.sin(time)}
    logs = {
        "held": simulate(model, 400, dt=0.2, inputs=inputs),
        "euler": simulate(model.replace(dt=0.2), 400, inputs=inputs),
        "smooth": simulate(model, 8000, dt=0.01, inputs=inputs)[::20],
    }
    for scheme, log in logs.items():
        assert design(model, normal=log).details["integration"] == scheme


def test_a_dynamic_model_takes_thresholds_from_its_noise_or_has_none():
    model = EquationModel(
        ["der(x) = u - x^3", "y = x + f"],
        unknowns="x",
        inputs="u",
        outputs="y",
        faults="f",
        initial={"x": 1},
    )
    noisy = model.replace(noise={"R": 1e-4})
    log = simulate(noisy, 10_000, dt=0.05, seed=5)
    assert 0.005 < design(noisy, dt=0.05).run(log).alarm.mean() < 0.015
    result = design(model, dt=0.05).run(log)
    assert result.residuals.abs().max(axis=None) < 0.1
    with pytest.raises(PolydiagError, match="no thresholds"):
        _ = result.alarm


def test_recorded_faults_are_used_and_rules_apply():
    model = example("triple")
    faulty = {"f1": simulate(model, 2000, faults={"f1": 4}, seed=1)}
    diagnoser = design(model, normal=simulate(model, 3000), faulty=faulty, rule="cusum")
    assert diagnoser.details["choices"][0]["divergence"] == pytest.approx(16 / 3, rel=0.1)
    assert diagnoser.run(simulate(model, 5000, seed=2)).alarm.mean() < 0.03
    assert diagnoser.run(simulate(model, 400, faults={"f2": 2}, seed=2)).alarm[100:].all()


def test_a_design_that_falls_short_of_the_structure_warns():
    model = EquationModel(
        ["y1 = x + f1", "y2 = x^2 + f2", "y3 = cos(x) + f3"], unknowns="x", noise={"R": 1e-4},
        outputs=["y1", "y2", "y3"], faults=["f1", "f2", "f3"], initial={"x": 1},
    )  # fmt: skip
    with pytest.warns(PolydiagWarning, match="promises more.*f2 from f1"):
        diagnoser = design(model, false_alarm=0.05)
    assert any("several solutions" in item["reason"] for item in diagnoser.details["dropped"])


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (motor, {"dt": 0.01, "max_weighted": 1}),
        (pipes, {"sets": [["e1", "e2", "e3", "e4", "e5"], ["e4", "e5", "e7"]]}),
    ],
)
def test_exports_agree(model, options, tmp_path):
    model, dt = model(), options.get("dt")
    diagnoser = design(model, normal=simulate(model, 400, dt=dt), **options)
    log = simulate(model, 200, dt=dt, seed=1, faults=model.faults[0])
    log.iloc[40, -1], log.iloc[70, 2] = np.nan, -5.0
    exported.assert_exports_agree(diagnoser, log, tmp_path)


def test_external_functions_work_in_python_and_in_c(tmp_path):
    def drag(speed):
        return 0.5 * speed * math.sqrt(speed)

    model = EquationModel(
        {"*/ \"quoted\"": "der(x) = u - drag(x)", "<b>": "y = x + f"}, unknowns="x", inputs="u",
        outputs="y", faults="f", functions={"drag": drag}, initial={"x": 1}, noise={"R": 1e-4},
    )  # fmt: skip
    diagnoser = design(model, normal=simulate(model, 400, dt=0.1))
    log = simulate(model, 200, dt=0.1, seed=1, faults={"f": Fault(-3, 100, 110)})
    result = diagnoser.run(log)
    assert result.alarm[100:110].all() or not result.ready[100:110].all()

    path = polydiag.save(diagnoser, tmp_path / "drag.json")
    assert json.loads(path.read_text())["generators"][0]["program"]["functions"] == [
        {"name": "drag", "arguments": 1}
    ]
    with pytest.raises(PolydiagError, match="'drag' has no Python code"):
        polydiag.load_diagnoser(path).run(log)
    exported.assert_same(
        result, polydiag.load_diagnoser(path, functions={"drag": drag}).run(log), 0
    )

    module = exported.import_python(diagnoser, tmp_path)
    module.FUNCTIONS["drag"] = drag
    exported.assert_same(result, module.run(log))
    (tmp_path / "drag.c").write_text(
        "#include <math.h>\ndouble drag(double v) { return 0.5 * v * sqrt(v); }\n"
    )
    exported.assert_same(result, exported.run_c(diagnoser, log, tmp_path, extra_sources=["drag.c"]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: design(example("water_tanks")), "give dt"),
        (lambda: design(example("triple"), causality="intgral"), "Did you mean 'integral'"),
        (lambda: design(example("triple"), integration="rk4"), "Unknown integration"),
        (lambda: design(example("triple"), memory=0), "memory must be"),
        (lambda: design(example("triple"), sets=[["e1", "e2", "e3"]]), "not an MSO set"),
        (lambda: design(example("triple"), normal=simulate(example("triple"), 30)), "longer log"),
        (
            lambda: design(EquationModel(["y = x + f"], unknowns="x", outputs="y", faults="f")),
            "no redundancy",
        ),
        (
            lambda: design(EquationModel(structure=[["y", "f"]], outputs="y", faults="f")),
            "only which variables",
        ),
        (lambda: design(EquationModel(["y = 1"], outputs="y")), "no faults"),
        (lambda: candidates(example("f16")), "from_linear"),
    ],
)
def test_bad_requests_are_refused(call, message):
    with pytest.raises(PolydiagError, match=message):
        call()


def test_a_generator_that_saturates_is_not_chosen_for_its_slope():
    """Solved for h, the energy balance divides by der(T), which is near zero."""
    model = EquationModel(
        {"energy": "der(T) = (u * (1 - f) - T) / (200 * h)", "level": "y_h = h", "temp": "y_T = T"},
        unknowns=["h", "T"], inputs=["u"], outputs=["y_h", "y_T"], faults=["f"],
        noise={"R": [1e-5, 1e-2]}, fault_sizes={"f": 0.1},
    )  # fmt: skip

    def log(seed, fault):
        rng, u = np.random.default_rng(seed), np.repeat([40.0, 41, 39.5, 40.5], 500)
        T = 40 + lfilter(
            [0, 1 / 200], [1, 1 / 200 - 1], u * (1 - fault * (np.arange(2000) > 1000)) - 40
        )
        return {"u": u, "y_h": rng.normal(1, 0.003, 2000), "y_T": rng.normal(T, 0.1)}

    diagnoser = design(model, dt=1, normal=log(0, 0))
    assert (diagnoser.run(log(1, 0.1)).fired[1200:].mean() > 0.95).all()


def test_long_equation_names_are_cut_in_a_picked_generator():
    chain = {f"pressure_drop_{i}": f"x{i} = 0.9*{f'x{i - 1}' if i else 'u'}" for i in range(14)}
    model = EquationModel(
        chain | {"sensor": "y = x13 + f"}, unknowns=[f"x{i}" for i in range(14)],
        inputs=["u"], outputs=["y"], faults=["f"], noise={"R": [1e-4]},
    )  # fmt: skip
    first, second = diagnoser_from(candidates(model)[:2], normal=simulate(model, 500)).residuals
    assert first.startswith("sensor | pressure_drop_0") and first != second


def test_sets_are_built_round_what_cannot_be_inverted():
    count = 7
    equations = {f"s{i}": f"y{i} = x{i} + f{i}" for i in range(count)} | {
        f"e{i}": f"der(x{i}) = min({f'x{i - 1}' if i else 'u'}, 5) - x{i}" for i in range(count)
    }
    names = {key: [f"{letter}{i}" for i in range(count)] for key, letter in
             (("unknowns", "x"), ("outputs", "y"), ("faults", "f"))}  # fmt: skip
    model = EquationModel(equations, inputs=["u"], **names)
    found = candidates(model, max_sets=5)
    assert not found.complete and {c.causality for c in found} == {"integral"}
    assert all(c.equations in mso_sets(model) for c in found)
    for fault, other in permutations(model.faults, 2):
        assert any(fault in c.faults and other not in c.faults for c in found)


def test_feedback_to_many_hidden_states_is_warned_of():
    lags = {f"lag{i}": f"der(x{i}) = {f'x{i - 1}' if i else 'u'} - x{i}" for i in range(5)}
    model = EquationModel(
        lags | {"sensor": "y = x4 + f"},
        unknowns=[f"x{i}" for i in range(5)],
        inputs=["u"],
        outputs=["y"],
        faults=["f"],
        noise={"R": [1e-4]},
    )
    with pytest.warns(PolydiagWarning, match="corrects 4 states that no sensor gives"):
        design(model, normal=simulate(model, 1500, dt=0.2), causality="integral")
