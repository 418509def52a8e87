"""Model files: the stored format, spellings, limits, and matrices from MATLAB and NumPy."""

from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
import sympy
from shared_data import shared_path

import polydiag
from polydiag import PolydiagError, PolydiagWarning, load_model
from polydiag.files.models import _toml

FIXTURES = Path(__file__).parents[2] / "fixtures"
SMALL = """\
outputs = ["débit"]
dt = 0.1

[parameters]
é = 0.5

[state_space]
A = [["é"]]
C = [[1]]
"""


@pytest.fixture
def load(tmp_path):
    def load(content, **overrides):
        path = tmp_path / "plant.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_model(path, **overrides)

    return load


def test_format_1_state_space():
    model = load_model(FIXTURES / "model_state_space_v1.toml")
    assert (model.name, model.exact_dt, model.is_descriptor) == ("motor", Fraction(1, 10), True)
    assert model.symbolic("A") * 10 == sympy.Matrix([[9, 3], [-3, 5]])
    assert np.hstack([model.Bu, model.Bd, model.Bf]).tolist() == [[0, -1, 0, 0], [0.1, 0, 0.1, 0]]
    assert np.hstack([model.Du, model.Dd, model.Df]).tolist() == [[0, 0, 0, 1], [0.01, 0.02, 0, 0]]
    assert model.noise.R.tolist() == [[1e-4, 0], [0, 4e-4]]
    assert (model.initial["x1"], model.operating_point["speed"]) == (2, 100)
    assert model.fault_sizes == {"drive": 0.5, "tachometer": 1}


def test_format_1_transfer():
    model = load_model(FIXTURES / "model_transfer_v1.toml")
    s, T = model.variable, *model.symbols
    assert sympy.cancel(model.transfer["Gu"][0] - 1 / (T * s + 1)) == 0
    assert (model.dt, model.disturbances, model.faults) == (None, ("d",), ("f",))


def test_format_1_uncertain():
    model = load_model(FIXTURES / "model_uncertain_v1.toml")
    assert isinstance(model, polydiag.UncertainModel)
    assert (set(model.constant), model.varying) == ({"wear", "gain"}, ("draught",))
    assert model.faults == ("f_temperature",)


def test_format_1_equations():
    model = load_model(FIXTURES / "model_equations_v1.toml")
    assert set(model.structure["balance"]) == {"dh", "inflow", "q", "leak"}
    assert set(model.structure) == {"supply", "balance", "outlet", "level", "meter", "rate"}


def test_examples_are_found_by_name():
    assert load_model(polydiag.example_path("f16")).states == 5
    with pytest.raises(PolydiagError, match="Did you mean 'water_tanks'"):
        polydiag.example_path("water_tank")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(load, encoding, end):
    model = load(SMALL.replace("\n", end).encode(encoding))
    assert (model.name, model.outputs, model.A.tolist()) == ("plant", ("débit",), [[0.5]])


def test_a_code_page_is_assumed_aloud(load):
    with pytest.warns(PolydiagWarning, match="Windows-1252"):
        assert load(SMALL.encode("cp1252")).outputs == ("débit",)
    assert load(SMALL.encode("cp850"), encoding="cp850").outputs == ("débit",)


def test_overrides_replace_keys_and_entries(load):
    model = load(SMALL, dt=2, faults="all", **{"parameters.é": 0.25, "noise.R": 4})
    assert (model.dt, model.faults, model.A[0, 0], model.noise.R[0, 0]) == (
        2,
        ("f_débit",),
        0.25,
        4,
    )
    for wrong in ("path", "parameters.e", "nois.R"):
        with pytest.raises(PolydiagError, match=wrong.split(".")[0].rstrip("s")):
            load(SMALL, **{wrong: 1})


def test_brackets_in_text_and_comments_are_not_nesting(load):
    assert load(f"# {'[' * 50}\nname = '{'[' * 50}'\n{SMALL}").name == "[" * 50


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no model"),
        ("format = 3\n" + SMALL, "format 3.*Upgrade"),
        ("format = 'one'\n" + SMALL, "version number"),
        ("ouptuts = []\n" + SMALL, "Did you mean 'outputs'"),
        (SMALL.replace("state_space", "statespace"), "Did you mean 'state_space'"),
        (SMALL + "B = [[1]]", "Did you mean 'Bu'"),
        ("A = [[1]]", r"belongs under \[state_space\]"),
        (SMALL + "faults = ['f']", "above the first"),
        (SMALL + "[initial]\nfaults = ['f']", "above the first"),
        ("noise = 1\n" + SMALL, "must be a table"),
        (SMALL + "[equations]\ne = 'x = 1'", "'A'"),
        (SMALL + "Bu = [1 2; 3 4]", "line 10.*list of rows"),
        (SMALL + "Bu = [[.5]]", "digit on both sides"),
        (SMALL + "Bu = [[1]", "bracket"),
        (SMALL + "Bu = [[true]]", "state_space.Bu: true"),
        (SMALL + "Bu = [[nan]]", "Bu, row 1, column 1"),
        (SMALL + "Bu = [[1e999999999]]", "outside the range"),
        (SMALL + "Bu = [[1e" + "9" * 30 + "]]", "outside the range"),
        (SMALL + "Bu = [[" + "9" * 100_000 + "]]", "line 10.*1000 digits"),
        (SMALL + "Bu = [[0x" + "f" * 100_000 + "]]", "1000 digits"),
        (SMALL + "Bu = " + "[" * 100_000, "line 10: nesting"),
        ("a = " + "{a = " * 100_000, "nesting"),
        ("a." * 100_000 + "a = 1", "nesting"),
        ("'a'." * 100_000 + "a = 1", "nesting"),
        (SMALL + "Bu = [[\"__import__('os')\"]]", "Bu, row 1"),
        (b"\x89PNG\0\0\xff", "not UTF-8"),
        (" " * (_toml.MAX_BYTES + 1), "limit of 8 MB"),
    ],
    ids=lambda value: ascii(value[-25:]),
)
def test_refusals_start_with_the_file(load, content, message):
    with pytest.raises(PolydiagError, match=rf"^\S*plant.toml: .*{message}"):
        load(content)


A, B, C = np.array([[-1.0, 0.1], [0, 0.5]]), np.array([[0], [1]], np.uint8), np.array([[1, -3]])


def save(path, **arrays):
    np.savez(path, **arrays) if path.suffix == ".npz" else scipy.io.savemat(path, arrays)
    return path


@pytest.mark.parametrize("name", ["plant.mat", "plant.npz"])
def test_matrices_names_and_sample_time(tmp_path, name):
    path = save(tmp_path / name, A=A, B=B, C=C, D=0, Ts=0.1, outputs=["level"], w=np.ones(7))
    model = load_model(path, inputs=["pump"], faults="all")
    assert (model.name, model.exact_dt) == ("plant", Fraction(1, 10))
    assert model.faults == ("f_pump", "f_level")
    for found, expected in [(model.A, A), (model.Bu, B), (model.C, C), (model.Du, [[0]])]:
        np.testing.assert_array_equal(found, expected)
    assert load_model(path, dt=None).dt is None


def test_a_matlab_struct_with_sparse_matrices(tmp_path):
    system = {"a": scipy.sparse.csc_matrix(A), "b": B, "c": C, "e": np.zeros((0, 0)), "Ts": 0}
    model = load_model(save(tmp_path / "plant.mat", sys=system))
    assert (model.A.tolist(), model.dt, model.is_descriptor) == (A.tolist(), None, False)


def test_an_absent_c_or_dt_is_not_guessed(tmp_path):
    path = save(tmp_path / "circuit.mat", A=A, B=B)
    with pytest.raises(PolydiagError, match=r"no output matrix C.*B\.T"):
        load_model(path)
    assert load_model(path, C="B.T").C.tolist() == [[0, 1]]
    with pytest.warns(PolydiagWarning, match="read as continuous"):
        load_model(save(tmp_path / "sampled.npz", A=np.diag([0.9, 0.8]), B=B, C=C))


def test_pickles_and_damaged_files_are_refused(tmp_path, monkeypatch):
    with pytest.raises(PolydiagError, match="pickled"):
        load_model(save(tmp_path / "plant.npz", A=scipy.sparse.csr_matrix(A), C=C))
    for name in ("cut.npz", "cut.mat"):
        path = save(tmp_path / name, A=A, B=B, C=C)
        path.write_bytes(path.read_bytes()[:170])
        with pytest.raises(PolydiagError, match="not a readable"):
            load_model(path)
    path.write_bytes(b"MATLAB 7.3 MAT-file".ljust(512))
    with pytest.raises(PolydiagError, match="-v7"):
        load_model(path)


def test_compressed_files_are_measured_before_unpacking(tmp_path, monkeypatch):
    monkeypatch.setattr("polydiag.files._arrays.require_unpacked_size.__defaults__", (2**20,))
    large = {"A": np.zeros((600, 600))}
    np.savez_compressed(tmp_path / "large.npz", **large)
    scipy.io.savemat(tmp_path / "large.mat", large, do_compression=True)
    for name in ("large.npz", "large.mat"):
        with pytest.raises(PolydiagError, match="limit of 1 MB"):
            load_model(tmp_path / name)


@pytest.mark.parametrize("name", ["building", "cdplayer", "iss"])
def test_slicot_models_have_the_frequency_response_stored_with_them(name):
    path = shared_path(f"data/slicot/{name}.mat")
    model, stored = load_model(path), scipy.io.loadmat(path, variable_names=["w", "mag"])
    pencil = 1j * stored["w"][50, 0] * np.eye(model.states) - model.A
    response = model.C @ np.linalg.solve(pencil, model.Bu)
    np.testing.assert_allclose(np.abs(response).ravel("F"), stored["mag"][50], rtol=1e-6)


def test_the_slicot_circuit_is_singular():
    model = load_model(shared_path("data/slicot/mna1.mat"), C="B.T")
    assert (model.states, len(model.outputs), model.is_descriptor) == (578, 9, True)
