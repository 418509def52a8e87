"""Programs: the same numbers in C and Python, and nothing but a valid tree from a file."""

import copy
import itertools
import json
import math

import numpy as np
import pytest

import polydiag
from polydiag.programs import _runner
from polydiag.programs._program import Builder, Table, input_slot, output_slot
from polydiag.programs._stored import program_from_dict, program_to_dict
from polydiag.programs._terms import ARITY, apply, assign, leave, repeat, when

HARD = [0.0, 1.0, -1.0, 0.3, -2.5, 3.0, 800.0, -1e200, math.inf, -math.inf, math.nan]


def every_operation():
    builder, arguments = Builder(), [input_slot(0), input_slot(1), 2.0]
    terms = [apply(name, *arguments[:count]) for name, count in ARITY.items()]
    terms.append(builder.lookup(Table.of([-1, 0, 2], [5, 3, 4]), arguments[0]))
    terms.append(
        builder.lookup(Table(((0.0, 1.0), (0.0, 1.0, 4.0)), (0, 1, 2, 3, 5, 8)), *arguments[:2])
    )
    count = builder.memory()
    counting = repeat(5, [leave(arguments[0]), assign(count, count + 1)])
    body = [when(arguments[1], [counting], [assign(count, -count)])]
    body += [assign(output_slot(k), term) for k, term in enumerate([*terms, count])]
    return builder.finish(2, len(terms) + 1, body)


def test_machine_code_and_python_agree_even_on_undefined_values():
    runner, rows = _runner.Runner(every_operation()), np.array([*itertools.product(HARD, HARD)])
    in_python = np.reshape(runner.run_lists([0.0], rows.tolist()), (len(rows), -1))
    _runner.compile_together([runner], optimize=True)
    for layout in (rows, np.asfortranarray(rows)):
        np.testing.assert_allclose(runner.run(runner.start(), layout), in_python, rtol=1e-14)
    assert runner._native is not None
    divide, root = (list(ARITY).index(name) for name in ("divide", "sqrt"))
    assert np.isnan(in_python[rows[:, 1] == 0, divide]).all()
    assert np.isnan(in_python[rows[:, 0] < 0, root]).all()
    np.testing.assert_allclose(in_python[:, -3], np.interp(rows[:, 0], [-1, 0, 2], [5, 3, 4]))


def test_a_program_survives_json():
    program = every_operation()
    assert program_from_dict(json.loads(json.dumps(program_to_dict(program)))) == program


def nested(depth):
    return 1.0 if not depth else ["negate", nested(depth - 1)]


@pytest.mark.parametrize(
    "statement",
    [
        ["set", ["output", 0], "1.0"],
        ["set", ["output", 0], ["print", 1.0]],
        ["set", ["output", 0], ["sqrt", 1.0, 2.0]],
        ["set", ["output", 0], ["memory", 1]],
        ["set", ["output", 0], ["input", -1]],
        ["set", ["output", 0], ["input", "0"]],
        ["set", ["output", 0], ["table", 1, 0.0]],
        ["set", ["output", 0], ["call", 0, 0.0]],
        ["set", ["output", 0], math.inf],
        ["set", ["output", 0], 10**400],
        ["set", ["output", 0], nested(60)],
        ["set", ["input", 0], 1.0],
        ["leave", 1.0],
        ["repeat", 10**6, [["repeat", 10**6, []]]],
        {"set": 1},
    ],
)
def test_a_damaged_program_is_refused(statement):
    stored = program_to_dict(every_operation())
    with pytest.raises(polydiag.PolydiagError, match="damaged"):
        program_from_dict(stored | {"body": [statement]})


def test_a_damaged_table_is_refused():
    stored = program_to_dict(every_operation())
    for table in ({"axes": [[0, 0]], "values": [1, 2]}, {"axes": [[0, 1]], "values": [1]}):
        damaged = copy.deepcopy(stored)
        damaged["tables"][0] = table
        with pytest.raises(polydiag.PolydiagError, match="rising axes"):
            program_from_dict(damaged)
