"""From logs to a diagnoser of learnt relations."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri
from threadpoolctl import threadpool_limits

from polydiag._support.errors import listed, warn
from polydiag.commissioning.thresholds import (
    CROSS_VALIDATION,
    calibrated_on_norms,
    checked_rate,
    is_per_time,
)
from polydiag.diagnosis import Diagnoser
from polydiag.diagnosis.decision import Cusum, Decision, ResidualTest, read_rule
from polydiag.diagnosis.generators.learnt import TESTS
from polydiag.methods.learning._choice import chosen_relations
from polydiag.methods.learning._coverage import coverage_of
from polydiag.methods.learning._generator import learnt_generator
from polydiag.methods.learning._naming import recorded_ranking, signal_ranking
from polydiag.methods.learning._notes import bad_stretches_note, details_of, notes_of
from polydiag.methods.learning._samples import read_samples


def fit_relations(
    normal: Any,
    faulty: Mapping[str, Any],
    false_alarm: Any,
    rule: Any,
    signals: Sequence[str] | None,
    drift: bool,
) -> Diagnoser:
    samples = read_samples(normal, signals, tuple(faulty))
    layout, rate = samples.layout, checked_rate(false_alarm, samples.layout.mean_step, rule)
    if samples.removed:
        warn(bad_stretches_note(samples))
    import sklearn.ensemble  # noqa: F401 (its threads can be limited only once it is loaded)

    # The fits are small, and threads that wait for each other would cost more than they gain.
    with threadpool_limits(1, "openmp"):
        choice = chosen_relations(samples, drift)
        generator, held_out = learnt_generator(samples, choice, drift, rate)
    faults, notes = tuple(faulty) or layout.signals, notes_of(samples, choice)
    if faulty:
        ranking = recorded_ranking(samples, generator, faulty)
    else:
        ranking = signal_ranking(samples, choice.relations, generator, held_out)
        notes.append("With no faulty logs, a diagnosis names the signal that explains it.")
    named = np.isin(range(len(faults)), [item.fault for item in ranking.hypotheses])
    if not named.all():
        unseen = listed(np.array(faults)[~named].tolist())
        notes.append(f"Never named, since their logs look fault-free: {unseen}.")
    first = len(generator.residuals) - len(TESTS)
    tests = tuple(ResidualTest(name, first + at) for at, name in enumerate(TESTS))
    decision = Decision(
        tests, np.tile(named, (len(tests), 1)), rule=read_rule(rule), ranking=ranking
    )
    norms = np.where(np.isnan(held_out[:, -1:]), np.nan, np.nan_to_num(held_out[:, first:]))
    if not isinstance(decision.rule, Cusum) and not is_per_time(false_alarm):
        # Thresholds go by each test's usual size, and the largest of many means is seldom small.
        norms[:, 0] = norms[:, :2].max(axis=1)
    decision = calibrated_on_norms(decision, norms, rate, CROSS_VALIDATION)
    if decision.rule is None:
        # Exact relations have no errors to set them by, but a later log's rounding counts as noise.
        least = -ndtri(rate / 2) * np.array([1, 1, 0])
        decision = replace(decision, thresholds=np.maximum(decision.required_thresholds(), least))
    return Diagnoser(
        layout.signals, faults, layout.dt, (generator,), decision, method="relations", name="logs",
        notes=tuple(notes), details=details_of(samples, choice), levels=layout.levels,
        longest_step=None if layout.dt else layout.longest_step, coverage=coverage_of(samples),
    )  # fmt: skip
