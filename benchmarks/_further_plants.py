"""Three more plants for the proving ground's rig: chemical, mechanical and electrical."""

import numpy as np
from rig import Explicit, steps


class Reactor(Explicit):
    """An exothermic stirred tank, held by its jacket at a point where it would else run away.

    The temperature is read through a thermistor, and the feed's temperature is unknown.
    """

    def __init__(self):
        self.dt, self.substeps, self.inputs, self.u0 = 0.02, 2, ["Tc", "q"], [300, 100]
        self.par = {"V": 100, "k0": 1.0, "dH": 209, "UA": 2.09, "c_in": 1.0, "lag": 0.05}
        self.initial, self.disturbances = {"c": 0.5, "T": 350, "Tj": 300}, {"dT": 0.05}
        self.noise = {"y_c": 0.002, "y_R": 0.002, "y_j": 0.1}
        self.sizes = {"f_catalyst": 0.1, "f_c": 0.03, "f_R": 0.03, "f_j": 2.0}
        self.signed = ["f_c", "f_R", "f_j"]
        self.text = """
            r = k0*(1 - f_catalyst)*exp(8750*(1/350 - 1/T))*c
            der(c) = q/V*(c_in - c) - r
            der(T) = q/V*(350 + dT - T) + dH*r + UA*(Tj - T)
            der(Tj) = (Tc - Tj)/lag
            y_c = c + f_c
            y_R = exp(3000*(1/T - 1/350)) + f_R
            y_j = Tj + f_j"""
        super().__init__()

    def profile(self, rng, n, wide):
        heat, flow = ((344, 358), (85, 115)) if wide else ((347, 353), (95, 105))
        return np.c_[
            steps(rng, n, *heat, 170), steps(rng, n, *flow, 230), steps(rng, n, -2, 2, 310)
        ]

    def control(self, wish, y, memory):
        error = wish[0] - 1 / (np.log(y[1]) / 3000 + 1 / 350)
        memory["i"] = memory["i"] + 4 * error * self.dt
        return [300 + np.clip(5 * error + memory["i"], -60, 60), wish[1]]


class Pendulum(Explicit):
    """A pendulum balanced on a cart. The model is written with its coupled inertia matrix."""

    def __init__(self):
        self.dt, self.inputs, self.u0 = 0.01, ["u"], [0]
        self.par = {"M": 1.0, "m": 0.3, "l": 0.5, "b": 0.4, "k": 2.0}
        self.initial = {"x": 0, "v": 0, "a": 0, "w": 0}
        self.noise = {"y_x": 0.001, "y_a": 0.001, "y_w": 0.01}
        self.sizes = self.signed = {"f_u": 0.3, "f_x": 0.02, "f_a": 0.015, "f_w": 0.1}
        sensors = "y_x = x + f_x\ny_a = sin(a) + f_a\ny_w = w + f_w\nder(x) = v\nder(a) = w"
        self.text = f"""{sensors}
            der(v) = (k*(u + f_u) - b*v + m*sin(a)*(l*w^2 - 9.81*cos(a)))/(M + m*sin(a)^2)
            der(w) = (9.81*sin(a) - der(v)*cos(a))/l"""
        super().__init__()
        self.equations |= {
            "e6": "(M + m)*der(v) + m*l*cos(a)*der(w) = k*(u + f_u) - b*v + m*l*w^2*sin(a)",
            "e7": "l*der(w) + cos(a)*der(v) = 9.81*sin(a)",
        }

    def profile(self, rng, n, wide):
        return np.c_[steps(rng, n, *((-1, 1) if wide else (-0.4, 0.4)), 250)]

    def control(self, wish, y, memory):
        speed = (y[0] - memory["x"]) / 0.05
        memory["x"] = memory["x"] + speed * self.dt
        return [1.6 * (y[0] - wish[0]) + 2.4 * speed + 22 * y[1] + 4.5 * y[2]]


class Converter(Explicit):
    """A solar panel behind a boost converter. The panel's current is given only implicitly."""

    def __init__(self):
        self.dt, self.substeps, self.inputs, self.u0 = 2e-4, 3, ["d", "sun"], [0.5, 0.8]
        self.par = {"C1": 1e-3, "L": 2e-3, "C2": 5e-4, "RL": 0.2, "load": 20, "Isc": 8, "Rs": 0.2}
        self.initial = {"v": 28, "i": 5, "out": 52}
        self.noise = {"y_v": 0.05, "y_i": 0.02, "y_out": 0.1}
        self.sizes = {"f_dust": 0.1, "f_R": 1.5, "f_v": 1.0, "f_i": 0.3, "f_out": 2.0}
        self.signed = ["f_v", "f_i", "f_out"]
        newton = (
            "grown = 8*exp((v + Rs*ip - 36)/2.5)\n"
            "ip = ip - (ip - Isc*sun*(1 - f_dust) + grown)/(1 + grown*Rs/2.5)\n"
        )
        rest = """der(v) = (ip - i)/C1
            der(i) = (v - RL*(1 + f_R)*i - (1 - d)*out)/L
            der(out) = ((1 - d)*i - out/load)/C2
            y_v = v + f_v
            y_i = i + f_i
            y_out = out + f_out"""
        self.text = f"ip = Isc*sun\n{newton * 4}{rest}"
        super().__init__()
        panel = "ip = Isc*sun*(1 - f_dust) - 8*exp((v + Rs*ip - 36)/2.5)"
        lines = [panel, *(line.strip() for line in rest.splitlines())]
        self.equations = {f"e{number}": line for number, line in enumerate(lines, 1)}
        self.unknowns = [*self.initial, "ip"]

    def profile(self, rng, n, wide):
        duty, sun = ((0.3, 0.62), (0.3, 1.1)) if wide else ((0.4, 0.55), (0.6, 1.0))
        return np.c_[steps(rng, n, *duty, 130), steps(rng, n, *sun, 290)]


FURTHER = {"reactor": Reactor(), "pendulum": Pendulum(), "converter": Converter()}
