import flint
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import sympy
from hypothesis import given
from random_polynomials import seeds
from scipy.linalg import block_diag
from shared_data import shared_path

from polydiag import PolydiagError, PolydiagWarning
from polydiag.algebra import split_pencil, weierstrass


def planted(draw):
    """E and A in Weierstrass form, the slow block, and the index."""
    slow = draw.integers(-3, 4, (draw.integers(0, 5),) * 2)
    chains = draw.integers(1, 5, draw.integers(0 if len(slow) else 1, 4))
    E = block_diag(np.eye(len(slow)), *(np.eye(length, k=1) for length in chains))
    return E, block_diag(slow, np.eye(chains.sum())), slow, max(chains, default=0)


def whole_mixing(draw, size):
    lower, upper = draw.integers(-1, 2, (2, size, size))
    return (np.tril(lower, -1) + np.eye(size)) @ (np.triu(upper, 1) + np.eye(size))


def rotation(draw, size):
    return np.linalg.qr(draw.normal(size=(size, size)))[0]


def index_of(N):
    return next(k for k in range(len(N) + 1) if not np.linalg.matrix_power(N, k).any())


@given(seeds)
def test_the_exact_decomposition_recovers_a_planted_one(seed):
    draw = np.random.default_rng(seed)
    E, A, slow, index = planted(draw)
    U, V = whole_mixing(draw, len(E)), whole_mixing(draw, len(E))
    E, A = (sympy.Matrix((U @ M @ V).astype(int)) for M in (E, A))
    found = weierstrass(E, A)
    assert sympy.diag(sympy.eye(len(slow)), found.N) == found.Q * E * found.P
    assert sympy.diag(found.A1, sympy.eye(found.N.rows)) == found.Q * A * found.P
    assert found.index == index == index_of(np.array(found.N))
    assert found.A1.charpoly() == sympy.Matrix(*slow.shape, list(slow.flat)).charpoly()


@pytest.mark.parametrize("kind", [list, np.array, sympy.Matrix, scipy.sparse.csr_array])
def test_floats_are_read_as_typed(kind):
    E = [[0.1, 0.3], [0.3, 0.9]]  # singular as typed, but not as doubles
    found = weierstrass(kind(E), flint.fmpq_mat([[1, 0], [0, 1]]))
    assert (found.index, found.A1.tolist()) == (1, [[1]])


def test_symbols_and_the_empty_pencil():
    R, C = sympy.symbols("R C")
    assert weierstrass([[C, 0], [0, 0]], [[0, 1], [1, R]]).A1[0, 0] == -1 / (R * C)
    assert weierstrass([], []).index == 0
    assert split_pencil([], [])[0].shape == (0, 0)


def test_exact_work_on_rounded_numbers_warns():
    with pytest.warns(PolydiagWarning, match="split_pencil"):
        weierstrass(np.outer([1 / 3, 1], [1 / 7, 1]), np.eye(2))


@pytest.mark.parametrize("split", [weierstrass, split_pencil])
@pytest.mark.parametrize(
    ("E", "A", "message"),
    [
        ([[1, 0], [0, 0]], [[1, 0], [0, 0]], "not regular"),
        ([[1, 1], [1, 1]], [[2, 2], [3, 3]], "not regular"),
        ([[1, 0, 0], [0, 0, 1], [0, 0, 0]], [[0, 1, 0], [0, 0, 0], [0, 0, 1]], "not regular"),
        ([[1, 0]], [[0, 1]], "square"),
        ([[np.nan]], [[1]], "finite"),
    ],
)
def test_refusals(split, E, A, message):
    with pytest.raises(PolydiagError, match=message):
        split(E, A)


@pytest.mark.parametrize("disguise", ["rotated", "scaled", "there and back"])
@pytest.mark.parametrize("seed", range(15))
def test_the_floating_point_split_sees_through_rounding(seed, disguise):
    draw = np.random.default_rng(seed)
    E, A, slow, index = planted(draw)
    U, V = rotation(draw, len(E)), rotation(draw, len(E))
    if disguise == "scaled":
        U, V = 10 ** draw.uniform(-6, 6, (len(E), 1)) * U, V * 10 ** draw.uniform(-6, 6, len(E))
    E, A = U @ E @ V, U @ A @ V
    if disguise == "there and back":
        E, A = U.T @ E @ V.T, U.T @ A @ V.T
    Q, P, A1, N = split_pencil(E, A)
    assert (len(A1), index_of(N)) == (len(slow), index)
    np.testing.assert_allclose(Q @ E @ P, block_diag(np.eye(len(A1)), N), atol=1e-8)
    np.testing.assert_allclose(Q @ A @ P, block_diag(A1, np.eye(len(N))), atol=1e-8)


@pytest.mark.parametrize("seed", [40, 112, 157, 172, 230, 333, 392])
def test_units_do_not_change_the_index_of_a_sparse_pencil(seed):
    draw = np.random.default_rng(seed)
    E, A, slow, index = planted(draw)
    U, V = (np.eye(len(E))[draw.permutation(len(E))] for _ in range(2))
    U, V = 10 ** draw.uniform(-6, 6, (len(E), 1)) * U, V * 10 ** draw.uniform(-6, 6, len(E))
    _, _, A1, N = split_pencil(U @ E @ V, U @ A @ V)
    assert (len(A1), index_of(N)) == (len(slow), index)


def test_a_close_rank_decision_warns():
    U = rotation(np.random.default_rng(0), 3)
    with pytest.warns(PolydiagWarning, match="close rank decision"):
        split_pencil(U @ np.diag([1, 1e-14, 1e-15]) @ U.T, np.eye(3))


def test_a_circuit_of_578_states_keeps_its_frequency_response():
    data = scipy.io.loadmat(shared_path("data/slicot/mna1.mat"))
    Q, P, A1, N = split_pencil(data["E"], data["A"])
    assert (len(A1), index_of(N)) == (256, 2)
    E, A, B = (data[letter].toarray().astype(float) for letter in "EAB")
    for s in (1e3j, 1e9j, 1e13j):
        split = block_diag(s * np.eye(len(A1)) - A1, s * N - np.eye(len(N)))
        response = B.T @ np.linalg.solve(s * E - A, B)
        miss = B.T @ P @ np.linalg.solve(split, Q @ B) - response
        assert np.abs(miss).max() < 1e-6 * np.abs(response).max()
