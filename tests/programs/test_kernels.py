"""Compiled kernels against the same source run as plain Python."""

import math

import numpy as np
import pytest

from polydiag import PolydiagError
from polydiag.programs import Builder, Foreign, Table, assign, input_slot, output_slot
from polydiag.programs.kernels import (
    Kernel,
    Machine,
    checked_values,
    constant,
    indices,
    methods_of,
    program,
    size,
    state,
)

HALF = 0.5


class Everything(Kernel):
    n = size()
    gains = constant("n", "signal_count")
    leak = constant()
    order = indices("n", below="n")
    x = state("n")
    seen = state(kind=int)

    def mixed(self, row: int, flip: bool) -> float:
        total = 0.0
        for j in range(self.signal_count - 1, -1, -1):
            if not math.isfinite(self.signals[j]):
                continue
            if self.signals[j] > 2 or (j == 0 and self.seen % 7 == 3):
                break
            total += self.gains[row, j] * self.signals[j]
        return -total if flip else total

    def step(self) -> None:
        self.seen += 1
        for i in range(self.n):
            self.x[i] *= self.leak
            self.x[i] += self.mixed(self.order[i], self.seen // 2 % 2 != 0) / (i + 1)
            bounded = max(min(self.x[i], 1), -HALF)
            self.results[i] = math.sqrt(abs(bounded)) + math.exp(bounded) + abs(int(self.x[i]) - 1)
        self.results[1] += int.bit_count((self.seen << 3 | 5) ^ (self.seen >> 1 & 6))
        if self.seen < 3:
            self.results[0] = math.nan


def values(**changes):
    gains = np.random.default_rng(0).normal(size=(3, 2))
    given = {
        "signal_count": 2,
        "result_count": 3,
        "n": 3,
        "gains": gains,
        "leak": 0.9,
        "order": [2, 0, 1],
    }
    return checked_values(Everything, given | changes)


@pytest.mark.parametrize("fixed_from", [1, 10**9])
def test_machine_code_gives_the_numbers_of_python(fixed_from, monkeypatch):
    monkeypatch.setattr("polydiag.programs.kernels._machine._WORTH_FIXING", fixed_from)
    rows = np.random.default_rng(1).normal(size=(200, 2)) * 1.5
    rows[::9, 1] = np.nan
    plain, expected = Everything(values()), []
    for plain.signals in rows:
        plain.step()
        expected.append(plain.results.copy())
    machine = Machine(Everything, values())
    memory = machine.start()
    found = np.vstack([machine.run(memory, part) for part in np.split(rows, [1, 50])])
    np.testing.assert_array_equal(found, expected)
    assert machine.view(memory, "seen") == 200


@pytest.mark.parametrize(
    "damage", [{"order": [3, 0, 1]}, {"order": [-1, 0, 1]}, {"n": 4}, {"leak": math.inf}, {"x": 1}]
)
def test_values_that_would_lead_compiled_code_astray_are_refused(damage):
    with pytest.raises(PolydiagError):
        values(**damage)


def test_code_outside_the_subset_is_refused():
    class Truncating(Kernel):
        def step(self) -> None:
            count = 0
            count = self.signals[0]
            self.results[0] = count

    with pytest.raises(SyntaxError, match=r"Truncating\.step"):
        methods_of(Truncating)


class Calling(Kernel):
    kept = size()
    memory = state("kept")
    model = program("kept", "signal_count", "result_count")

    def step(self) -> None:
        self.model(self.memory, self.signals, self.results)


def test_a_kernel_calls_a_program_and_that_a_users_function():
    def twice(x):
        if x > 5:
            raise KeyError("from the user's function")
        return 2 * x

    builder = Builder()
    doubled = builder.call(Foreign("twice", 1, twice), input_slot(0))
    total = builder.memory()
    body = [assign(total, total + builder.lookup(Table.of([0, 2, 4], [0, 10, 0]), doubled))]
    model = builder.finish(1, 1, [*body, assign(output_slot(0), total)])
    given = {"signal_count": 1, "result_count": 1, "kept": 1, "model": model}
    machine = Machine(Calling, checked_values(Calling, given))
    assert machine.run(machine.start(), np.c_[[0.5, 1, 1.75]]).ravel().tolist() == [5, 15, 17.5]
    with pytest.raises(KeyError, match="user's function"):
        machine.run(machine.start(), np.c_[[6.0]])
