"""The methods compared with each other, by `polydiag.compare`."""

import numpy as np
from common import print_table

import polydiag
from polydiag.report._comparison_text import comparison_cells


def example(name, **overrides):
    return polydiag.load_model(polydiag.example_path(name), **overrides)


def main():
    tanks = example("water_tanks")
    tanks = tanks.replace(fault_sizes=dict.fromkeys(tanks.faults, 0.1))
    leaks = {"faults": ["leak1", "leak2"], "fault_sizes": {"leak1": 0.01, "leak2": 0.01}}
    steps = np.random.default_rng(0).uniform(1e-4, 1e-3, (200, 2)).repeat(50, axis=0)
    leaking = example("uncertain_tanks", Bf=[[-1, 0], [0, -1]], **leaks)
    cases = [
        ("f16, unit faults", example("f16"), {}),
        ("f16_gust, unit faults", example("f16_gust"), {}),
        ("water_tanks, faults of 0.1, dt = 0.1", tanks, {"dt": 0.1}),
        ("uncertain_tanks, inflows of 0.1 to 1 l/s, leaks of 1 cm/s", leaking, {"inputs": steps}),
    ]
    for title, model, options in cases:
        print_table(title, *comparison_cells(polydiag.compare(model, **options)))
    print(
        "\nAll at 1% false alarms. Rates are per sample, delays in samples, and brackets hold 95% "
        "intervals; [comparing.md](comparing.md) defines the columns."
    )


if __name__ == "__main__":
    main()
