"""Normal forms and null bases of dense, structured and sparse polynomial matrices, beside Sage."""

import multiprocessing
import operator
import random
from functools import partial
from importlib.util import find_spec

import flint
from common import best_seconds, print_table

from polydiag import algebra

CAP_SECONDS = 10
MOST_RUNS = 25
WITH_TRANSFORM = {"transformation": True}
FORMS = {
    "Popov form": (algebra.popov_form, "popov_form", WITH_TRANSFORM),
    "Hermite form": (algebra.hermite_form, "hermite_form", WITH_TRANSFORM),
    "Smith form": (algebra.smith_form, "smith_form", {}),
    "Null basis": (algebra.left_null_basis, "minimal_kernel_basis", {}),
    "Determinant": (algebra.PolyMatrix.determinant, "determinant", {}),
}


def filled(rows, columns, degree_at):
    """Coefficients of random entries of the degree given for each place; -1 leaves a zero."""
    draw = random.Random(0)
    return [
        [[draw.randint(-9, 9) for _ in range(degree_at(i, j) + 1)] for j in range(columns)]
        for i in range(rows)
    ]


def dense(rows, columns, degree):
    return f"dense {rows} x {columns}, degree {degree}", filled(rows, columns, lambda *_: degree)


def bordered():
    entries = filled(14, 14, lambda i, j: -1 if j < 10 else 7 if i < 10 else 8)
    for i in range(10):
        entries[i][i] = [1]
    return "[I, X; 0, Y], I 10 x 10, Y 4 x 4 of degree 8", entries


def blocks(count, size, degree, shape):
    kept = {"diagonal": operator.eq, "upper": operator.le, "lower": operator.ge}[shape]
    side = count * size
    entries = filled(side, side, lambda i, j: degree if kept(i // size, j // size) else -1)
    if shape == "upper":
        random.Random(0).shuffle(entries)
        shape = "upper, rows shuffled"
    return f"{count} blocks {size} x {size}, {shape}, degree {degree}", entries


def banded(rows, columns, degree):
    entries = filled(rows, columns, lambda i, j: degree if abs(i - j) <= 1 else -1)
    return f"tridiagonal {rows} x {columns}, degree {degree}", entries


def sparse(rows, columns, degree):
    draw = random.Random(1)
    entries = filled(
        rows, columns, lambda i, j: degree if i == j or draw.random() < 1 / columns else -1
    )
    return f"sparse {rows} x {columns}, 2 entries a row, degree {degree}", entries


JOBS = {
    "Popov form": [dense(10, 10, 3), dense(10, 8, 3), bordered(), sparse(30, 30, 2)],
    "Hermite form": [
        dense(6, 6, 3),
        dense(10, 10, 3),
        bordered(),
        blocks(4, 3, 2, "upper"),
        blocks(12, 1, 2, "upper"),
        blocks(3, 3, 2, "lower"),
        blocks(10, 3, 2, "diagonal"),
        banded(12, 12, 1),
        sparse(20, 20, 1),
    ],
    "Smith form": [dense(4, 4, 2), dense(8, 8, 3), blocks(3, 2, 2, "upper"), banded(10, 10, 1)],
    "Null basis": [dense(6, 4, 2), dense(16, 12, 3), sparse(24, 20, 2)],
    "Determinant": [dense(20, 20, 3), banded(30, 30, 2)],
}


def time_sage(entries, method, options, pipe):
    from passagemath_modules import QQ, PolynomialRing, matrix

    ring = PolynomialRing(QQ, "s")
    rows = [[ring(entry) for entry in row] for row in entries]
    pipe.send("started")
    for _ in range(MOST_RUNS):  # a new matrix each time, since Sage caches results
        fresh = getattr(matrix(ring, rows), method)
        pipe.send(best_seconds(lambda work=fresh: work(**options), repeats=1)[0])


def sage_seconds(entries, method, options):
    """The best of the runs that fit in a second, or None if the first passes the cap."""
    ours, theirs = multiprocessing.Pipe(duplex=False)
    process = multiprocessing.Process(target=time_sage, args=(entries, method, options, theirs))
    process.start()
    theirs.close()
    ours.recv()
    times = []
    while len(times) < MOST_RUNS and sum(times) < 1 and ours.poll(CAP_SECONDS):
        times.append(ours.recv())
    process.kill()
    process.join()
    return min(times, default=None)


def main():
    with_sage = find_spec("passagemath_modules") is not None
    if not with_sage:
        print("Sage's columns are skipped: passagemath-modules is absent.")
    rows = []
    for name, (label, entries) in ((form, job) for form in JOBS for job in JOBS[form]):
        function, method, options = FORMS[name]
        M = algebra.PolyMatrix([[flint.fmpq_poly(entry) for entry in row] for row in entries])
        work = partial(function, M)
        ours, _ = best_seconds(work, min(MOST_RUNS, 1 + int(1 / best_seconds(work, 1)[0])))
        peer = ["", ""]
        if with_sage:
            theirs = sage_seconds(entries, method, options)
            capped = [f"over {CAP_SECONDS}", f"over {CAP_SECONDS / ours:,.0f}"]
            peer = capped if theirs is None else [theirs, theirs / ours]
        rows.append([name, label, ours, *peer])
    print_table("Polynomial matrices", ["job", "matrix", "polydiag (s)", "Sage (s)", "ratio"], rows)
    print(
        "\nCoefficients are random whole numbers from -9 to 9. Times are the best of up to 25 "
        "runs. Both sides compute the transforms, and polydiag's times include its own check."
    )


if __name__ == "__main__":
    main()
