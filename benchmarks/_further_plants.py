"""More plants for the proving ground's rig: thermal, chemical, mechanical and electrical."""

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


class Exchanger(Explicit):
    """A counterflow heat exchanger in two cells, whose hot inlet's temperature is unknown."""

    def __init__(self):
        self.dt, self.inputs, self.u0 = 1.0, ["qh", "qc"], [1, 1]
        self.par = {"UA": 1.5, "Ch": 30, "Cc": 40, "tau": 6, "Tin": 15}
        self.initial = {"h1": 65, "h2": 53, "c1": 40, "c2": 28, "s": 53}
        self.disturbances = {"dT": 0.1}
        self.noise = {"y_h": 0.05, "y_c": 0.05, "y_m": 0.05, "y_in": 0.1}
        self.sizes = {"f_foul": 0.15, "f_valve": 0.1, "f_h": 1.0, "f_c": 1.0, "f_in": 2.0}
        self.signed = ["f_h", "f_c", "f_in"]
        self.text = """
            q = qc*(1 - f_valve)
            k = UA*(1 - f_foul)/(qh^(-0.8) + q^(-0.8))
            der(h1) = (qh*(80 + dT - h1) - k*(h1 - c1))/Ch
            der(h2) = (qh*(h1 - h2) - k*(h2 - c2))/Ch
            der(c1) = (q*(c2 - c1) + k*(h1 - c1))/Cc
            der(c2) = (q*(Tin - c2) + k*(h2 - c2))/Cc
            der(s) = (h2 - s)/tau
            y_h = s + f_h
            y_c = c1 + f_c
            y_m = h1
            y_in = 80 + dT + f_in"""
        super().__init__()

    def profile(self, rng, n, wide):
        hot, cold = ((0.3, 2), (0.4, 2)) if wide else ((0.7, 1.3), (0.7, 1.3))
        return np.c_[steps(rng, n, *hot, 150), steps(rng, n, *cold, 110), steps(rng, n, -3, 3, 330)]


class Neutralizer(Explicit):
    """A tank in which a base meets an acid, read through the titration curve."""

    functions = Explicit.functions | {"log": np.log}

    def __init__(self):
        self.dt, self.inputs, self.u0 = 2.0, ["base"], [1]
        self.par = {"V": 120, "ca": 0.01, "cb": 0.01, "a": 0.5, "A": 40}
        self.initial, self.noise = {"w": 0, "h": 4}, {"y_ph": 0.02, "y_h": 0.01, "y_q": 0.005}
        self.sizes = {"f_acid": 0.1, "f_pump": 0.1, "f_ph": 0.4, "f_h": 0.2}
        self.signed = ["f_ph", "f_h"]
        self.text = """
            qb = base*(1 - f_pump)
            der(h) = (1 + qb - 2*a*sqrt(h))/A
            der(w) = (cb*qb - ca*(1 + f_acid) - (1 + qb)*w)/(V*h/4)
            y_ph = 7 + 0.9*log(w/2e-4 + sqrt((w/2e-4)^2 + 1)) + f_ph
            y_h = h + f_h
            y_q = 2*a*sqrt(h)"""
        super().__init__()

    def profile(self, rng, n, wide):
        return np.c_[steps(rng, n, *((0.5, 1.6) if wide else (0.85, 1.15)), 90)]


class Cylinder(Explicit):
    """A hydraulic cylinder under position control: stiff, with friction and an unknown load."""

    def __init__(self):
        self.dt, self.substeps, self.inputs, self.u0 = 2e-3, 8, ["u"], [0]
        self.par = {"K": 1e-7, "B": 8e8, "m": 200, "b": 3000, "Fc": 200, "tv": 0.01}
        self.initial, self.disturbances = {"x": 0, "v": 0, "pa": 5e6, "pb": 5e6, "s": 0}, {"F": 20}
        self.noise = {"y_x": 5e-5, "y_a": 1e4, "y_b": 1e4}
        self.sizes = {"f_leak": 2e-11, "f_u": 0.05, "f_a": 3e5, "f_x": 2e-3}
        self.signed = ["f_u", "f_a", "f_x"]
        self.text = """
            der(s) = (u + f_u - s)/tv
            qa = K*(max(s, 0)*sqrt(1e7 - pa) + min(s, 0)*sqrt(pa))
            qb = K*(max(s, 0)*sqrt(pb) + min(s, 0)*sqrt(1e7 - pb))
            der(pa) = B/(1e-3 + 2e-3*x)*(qa - 2e-3*v - (f_leak + 2e-12)*(pa - pb))
            der(pb) = B/(1e-3 - 2e-3*x)*(2e-3*v - qb + (f_leak + 2e-12)*(pa - pb))
            der(x) = v
            der(v) = (2e-3*(pa - pb) - b*v - Fc*tanh(v/0.005) - F)/m
            y_x = x + f_x
            y_a = pa + f_a
            y_b = pb"""
        super().__init__()

    def profile(self, rng, n, wide):
        stroke = 0.06 if wide else 0.02
        return np.c_[steps(rng, n, -stroke, stroke, 220), steps(rng, n, 1000, 4000, 370)]

    def control(self, wish, y, memory):
        return [np.clip(30 * (wish[0] - y[0]), -1, 1)]


class Induction(Explicit):
    """An induction motor fed in proportion to the frequency, with alternating signals."""

    def __init__(self):
        self.dt, self.substeps, self.inputs, self.u0 = 5e-4, 2, ["ua", "ub"], [0, 0]
        self.par = {"Rs": 1.2, "Rr": 1.0, "Ls": 0.012, "Lm": 0.15, "J": 0.02}
        self.initial = {"ia": 0, "ib": 0, "pa": 0, "pb": 0, "w": 100}
        self.disturbances, self.noise = {"TL": 0.1}, {"y_a": 0.05, "y_b": 0.05, "y_w": 0.2}
        self.sizes, self.signed = {"f_Rs": 0.3, "f_Rr": 0.3, "f_a": 0.5, "f_w": 3.0}, ["f_a", "f_w"]
        self.text = """
            ea = Rr*(1 + f_Rr)*(ia - pa/Lm) - 2*w*pb
            eb = Rr*(1 + f_Rr)*(ib - pb/Lm) + 2*w*pa
            der(pa) = ea
            der(pb) = eb
            der(ia) = (ua - Rs*(1 + f_Rs)*ia - ea)/Ls
            der(ib) = (ub - Rs*(1 + f_Rs)*ib - eb)/Ls
            der(w) = (3*(pa*ib - pb*ia) - TL)/J
            y_a = ia + f_a
            y_b = ib
            y_w = w + f_w"""
        super().__init__()

    def profile(self, rng, n, wide):
        speeds = (150, 260) if wide else (185, 215)
        return np.c_[steps(rng, n, *speeds, 300), steps(rng, n, 3, 12, 410)]

    def control(self, wish, y, memory):
        memory["angle"] = memory["angle"] + wish[0] * self.dt
        return (0.9 * wish[0] + 8) * np.array([np.cos(memory["angle"]), np.sin(memory["angle"])])


FURTHER = {
    plant.__name__.lower(): plant()
    for plant in (Reactor, Pendulum, Converter, Exchanger, Neutralizer, Cylinder, Induction)
}
