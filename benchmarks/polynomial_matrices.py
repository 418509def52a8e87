"""Normal forms and null bases of random polynomial matrices, beside Sage."""

import multiprocessing
import random
from importlib.util import find_spec

import flint
from common import best_seconds, print_table

from polydiag import algebra

CAP_SECONDS = 10
JOBS = [
    ("Popov form", (10, 10, 3), algebra.popov_form, "popov_form", {"transformation": True}),
    ("Popov form", (10, 8, 3), algebra.popov_form, "popov_form", {"transformation": True}),
    ("Hermite form", (6, 6, 3), algebra.hermite_form, "hermite_form", {"transformation": True}),
    ("Hermite form", (10, 10, 3), algebra.hermite_form, "hermite_form", {"transformation": True}),
    ("Smith form", (4, 4, 2), algebra.smith_form, "smith_form", {}),
    ("Smith form", (8, 8, 3), algebra.smith_form, "smith_form", {}),
    ("Null basis", (6, 4, 2), algebra.left_null_basis, "minimal_kernel_basis", {}),
    ("Null basis", (16, 12, 3), algebra.left_null_basis, "minimal_kernel_basis", {}),
    ("Determinant", (20, 20, 3), algebra.PolyMatrix.determinant, "determinant", {}),
]


def random_entries(rows, columns, degree):
    draw = random.Random(0)
    return [
        [[draw.randint(-9, 9) for _ in range(degree + 1)] for _ in range(columns)]
        for _ in range(rows)
    ]


def time_sage(entries, method, options, pipe):
    from passagemath_modules import QQ, PolynomialRing, matrix

    ring = PolynomialRing(QQ, "s")
    rows = [[ring(entry) for entry in row] for row in entries]
    pipe.send("started")
    for _ in range(3):  # a new matrix each time, since Sage caches results
        fresh = getattr(matrix(ring, rows), method)
        pipe.send(best_seconds(lambda work=fresh: work(**options), repeats=1)[0])


def sage_seconds(entries, method, options):
    """The best of up to three runs, or None if the first passes the cap."""
    ours, theirs = multiprocessing.Pipe(duplex=False)
    process = multiprocessing.Process(target=time_sage, args=(entries, method, options, theirs))
    process.start()
    theirs.close()
    ours.recv()
    times = []
    while len(times) < 3 and sum(times) < 2 and ours.poll(CAP_SECONDS):
        times.append(ours.recv())
    process.kill()
    process.join()
    return min(times, default=None)


def main():
    with_sage = find_spec("passagemath_modules") is not None
    if not with_sage:
        print("Sage's columns are skipped: passagemath-modules is absent.")
    rows = []
    for name, size, function, method, options in JOBS:
        entries = random_entries(*size)
        M = algebra.PolyMatrix([[flint.fmpq_poly(entry) for entry in row] for row in entries])
        ours, _ = best_seconds(lambda function=function, M=M: function(M))
        peer = ["", ""]
        if with_sage:
            theirs = sage_seconds(entries, method, options)
            capped = [f"over {CAP_SECONDS}", f"over {CAP_SECONDS / ours:,.0f}"]
            peer = capped if theirs is None else [theirs, theirs / ours]
        rows.append([name, "{} x {}, degree {}".format(*size), ours, *peer])
    print_table("Polynomial matrices", ["job", "matrix", "polydiag (s)", "Sage (s)", "ratio"], rows)
    print(
        "\nCoefficients are random whole numbers from -9 to 9. Times are the best of up to three "
        "runs. Both sides compute the transforms, and polydiag's times include its own check."
    )


if __name__ == "__main__":
    main()
