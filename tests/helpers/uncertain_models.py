"""Uncertain models for the tests, and a simulator that shares no code with the package."""

import numpy as np

import polydiag


def tanks(**changes):
    return polydiag.load_model(polydiag.example_path("uncertain_tanks"), **changes)


def continuous_tanks(**changes):
    keywords = {
        "A": [["-a/S*(1 + rho*v1)", 0], ["a/S*(1 + rho*v1)", "-a/S*(1 + rho*v2)"]],
        "Bu": [["1/S", 0], [0, "1/S"]],
        "C": np.eye(2),
        "varying": ["v1", "v2"],
        "parameters": {"a": 7e-3, "S": 7e-2, "rho": 0.6},
        "noise": {"bound": 0.004},
    }
    return polydiag.UncertainModel(**(keywords | changes))


def cascade(states, measured, spread=0.2, kind="varying", **changes):
    """Tanks in series, each with an uncertain outlet, and sensors in those `measured`."""
    A = np.zeros((states, states), dtype=object)
    for i in range(states):
        A[i, i] = f"0.7 - 0.3*{spread}*v{i}"
        if i:
            A[i, i - 1] = f"0.3 + 0.3*{spread}*v{i - 1}"
    keywords = {"A": A, "Bu": np.eye(states, 1), "C": np.eye(states)[measured], "dt": 1}
    keywords |= {kind: [f"v{i}" for i in range(states)], "noise": {"bound": 0.001}}
    return polydiag.UncertainModel(**(keywords | changes))


class RandomPlant:
    """Matrices as stacks: a constant, one for each variable, one for v0*v1 and one for v0^2."""

    def __init__(self, seed, states, outputs, varying=1, constant=1, disturbances=0, **traits):
        rng = self.rng = np.random.default_rng(seed)
        self.names = [f"v{i}" for i in range(constant + varying)]
        self.constant = constant
        products = ["1", *self.names, f"v0*{self.names[-1]}", "v0^2"]

        def draw(rows, columns, size, density):
            stack = rng.uniform(-0.04, 0.04, (len(products), rows, columns))
            stack *= rng.random(stack.shape) < density
            stack[-2:] *= traits.get("nonlinear", False)
            stack[0] = size * rng.uniform(-1, 1, (rows, columns))
            return stack.round(3)

        self.stacks = {
            "A": draw(states, states, 1.2 / np.sqrt(states), 0.3),
            "Bu": draw(states, 2, 1, 0.3),
            "C": draw(outputs, states, 1, 0.3 * traits.get("uncertain_sensors", False)),
            "Du": draw(outputs, 2, 0.2, 0.1),
            "Bd": draw(states, disturbances, 1, 0.2),
        }
        if traits.get("dependent"):
            self.stacks["C"][:, -1] = (2 * self.stacks["C"][:, 0]).round(3)
        self.bound = rng.uniform(0.001, 0.01, outputs).round(4) * traits.get("noisy", True)
        signals = [f"y{i + 1}" for i in range(outputs)] + ["u1", "u2"]
        offsets = rng.uniform(-1, 1, len(signals)).round(2) * traits.get("offset", 0)
        self.offsets = dict(zip(signals, offsets, strict=True))
        text = {
            letter: [
                [
                    " + ".join(f"({c})*{x}" for c, x in zip(entry, products, strict=True))
                    for entry in row
                ]
                for row in stack.transpose(1, 2, 0)
            ]
            for letter, stack in self.stacks.items()
        }
        self.model = polydiag.UncertainModel(
            **text,
            constant=self.names[:constant],
            varying=self.names[constant:],
            dt=1,
            noise={"bound": self.bound},
            operating_point=self.offsets,
            faults=traits.get("faults"),
        )

    def log(self, runs=40, length=12):
        """Short runs at corners, of sizes from 1e-6 to 1e9, parted by a missing sample."""
        rng, rows = self.rng, []
        for _ in range(runs):
            size, v = 10 ** rng.uniform(-6, 9), rng.choice([-1.0, 1.0], len(self.names))
            x = size * rng.standard_normal(self.stacks["A"].shape[1])
            inside, push = rng.random() < 0.2, size * rng.choice([0, 1e-3, 1])
            for _ in range(length):
                fresh = rng.choice([-1.0, 0.0, 1.0] if inside else [-1.0, 1.0], len(v))
                v[self.constant :] = fresh[self.constant :]
                weights = [1, *v, v[0] * v[-1], v[0] ** 2]
                A, B, C, D, Bd = (np.tensordot(weights, stack, 1) for stack in self.stacks.values())
                u = push * rng.standard_normal(2)
                rows.append([*(C @ x + D @ u + self.bound * rng.choice([-1, 1], len(C))), *u])
                x = A @ x + B @ u + Bd @ (10 * size * rng.standard_normal(Bd.shape[1]))
            rows.append([np.nan] * len(self.offsets))
        columns = zip(self.offsets.items(), np.array(rows).T, strict=True)
        return {name: column + offset for (name, offset), column in columns}
