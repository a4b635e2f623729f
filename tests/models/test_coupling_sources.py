"""Each source's problem is the one that its own library or documentation means."""

import bz2
import gzip
import itertools
import json
import lzma
from pathlib import Path

import dimod
import networkx as nx
import numpy as np
import pytest
import scipy.io
from dimod.serialization import coo
from dwave.samplers import TreeDecompositionSampler, TreeDecompositionSolver
from scipy import sparse

import tmmc_mpi
from tmmc_mpi import InputError
from tmmc_mpi._models.couplings import model_from_couplings
from tmmc_mpi._settings.job import make_job

SHAPES = Path(__file__).with_name("shapes")
# The lowest energy, the states there, and the highest energy.
ENDS = {
    **dict.fromkeys(["marked.qubo", "binary.coo", "unmarked-qubo.txt"], (-15, 1, 2)),
    "zimpl.qs": (-19, 1, 12),
    "offset.txt": (-23.5, 1, 24.5),
    **dict.fromkeys(["qubits.txt", "short-fields.txt"], (-28, 1, 20)),
    "bqp.json": (-53, 1, 43),
    **dict.fromkeys(["pattern.mtx", "dimacs.col", "unweighted.txt"], (-8, 2, 12)),
    **dict.fromkeys(["general.mtx", "dense.csv", "dense.npy", "named.csv"], (-24, 2, 18)),
    **dict.fromkeys(["networkx.edgelist", "weight-first.csv", "extra-column.csv"], (-24, 2, 18)),
}
FLAGS = {"unmarked-qubo.txt": {"variables": "binary"}, "qubits.txt": {"unused_sites": "drop"}}
UPPER = np.array([[0.5, 2, -3, 0], [0, 0, 1.5, 1], [0, 0, -1, 4], [0, 0, 0, 0]])
BONDS = np.triu(UPPER, 1)
SYMMETRIC = UPPER + BONDS.T


def build(couplings, **settings):
    return model_from_couplings(make_job({"couplings": couplings, "sign": "plus"} | settings))


def energies(model):
    """Of every state, with the last site changing fastest and the lower value first."""
    spins = np.array(list(itertools.product([-1, 1], repeat=model.sites)))
    return model.spectrum.offset - spins[:, model.bonds].prod(2) @ model.couplings - spins @ model.fields


def quadratic_form(matrix, values):
    states = np.array(list(itertools.product(values, repeat=len(matrix))))
    off_diagonal = matrix - np.diag(np.diag(matrix))
    return ((states @ off_diagonal) * states).sum(1) + states @ np.diag(matrix)


def assert_is(model, matrix, values=(-1, 1), offset=0):
    np.testing.assert_allclose(energies(model), quadratic_form(matrix, values) + offset, atol=1e-12)


@pytest.fixture
def saved(tmp_path):
    def save(content, name="problem"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


@pytest.mark.parametrize("name", ENDS)
def test_shapes_have_their_known_ends(name):
    model = build(SHAPES / name, **FLAGS.get(name, {}))
    found = energies(model)
    assert (found.min(), (found == found.min()).sum(), found.max()) == ENDS[name]
    assert np.isin(found, model.spectrum.energy(np.arange(model.spectrum.levels))).all()
    assert not model.caveats


def in_cells(separator, quote=""):
    """As a spreadsheet saves what it has split at blanks or commas."""

    def save(text):
        rows = [line.replace(",", " ").split() for line in text.splitlines()]
        width = max(map(len, rows))
        cells = [[quote + cell + quote for cell in row] + [""] * (width - len(row)) for row in [*rows, []]]
        return "".join(separator.join(row) + "\r\n" for row in cells).encode("utf-8-sig")

    return save


@pytest.mark.parametrize("name", ENDS)
def test_shapes_are_the_same_however_they_are_saved(saved, name):
    data, flags = (SHAPES / name).read_bytes(), FLAGS.get(name, {})
    forms = [pack(data) for pack in (gzip.compress, bz2.compress, lzma.compress)]
    if name != "dense.npy":
        forms.append(data.decode().replace("\n", "\r\n").encode("utf-16"))
    if name not in ("dense.npy", "bqp.json", "networkx.edgelist"):
        forms += [save(data.decode()) for save in (in_cells(","), in_cells(";", '"'), in_cells("\t"))]
    original = build(SHAPES / name, **flags)
    for form in forms:
        model = build(saved(form), **flags)
        assert (model.fingerprint, model.site_names) == (original.fingerprint, original.site_names)


@pytest.mark.parametrize("matrix", [UPPER, UPPER.T, SYMMETRIC], ids=["upper", "lower", "symmetric"])
def test_a_matrix_in_every_container(tmp_path, matrix):
    np.save(tmp_path / "a.npy", matrix)
    np.savez_compressed(tmp_path / "b.npz", matrix)
    np.savez(tmp_path / "c.npz", J=matrix - np.diag(np.diag(matrix)), h=np.diag(matrix))
    sparse.save_npz(tmp_path / "d.npz", sparse.csr_array(matrix))
    scipy.io.mmwrite(tmp_path / "e.mtx", matrix)
    scipy.io.mmwrite(tmp_path / "f.mtx", sparse.coo_array(matrix))
    scipy.io.mmwrite(tmp_path / "g.mtx", sparse.coo_array(matrix), symmetry="general")
    np.savetxt(tmp_path / "h.txt", matrix, header="a matrix")
    np.savetxt(tmp_path / "i.csv", matrix, delimiter=",", header="a,b,c,d", comments="")
    np.savetxt(tmp_path / "j.csv", matrix, delimiter=",", header="0,1,2,3", comments="")
    np.savetxt(tmp_path / "k.txt", matrix, header="4", comments="")
    for labels in ("0123", "wxyz"):
        rows = [["", *labels], *([label, *map(str, row)] for label, row in zip(labels, matrix, strict=True))]
        (tmp_path / labels).write_text("\n".join(map(";".join, rows)).replace(".", ","))
    for source in [matrix, matrix.tolist(), sparse.dok_array(matrix), sparse.csc_matrix(matrix)]:
        assert_is(build(source), UPPER)
    for path in tmp_path.iterdir():
        assert_is(build(path), UPPER)


def test_a_qubo_matrix_is_a_quadratic_form_unless_it_is_symmetric(tmp_path):
    lopsided = UPPER + 0.25 * BONDS.T
    assert_is(build(lopsided, variables="binary"), lopsided, (0, 1))
    scipy.io.mmwrite(tmp_path / "q.mtx", sparse.coo_array(SYMMETRIC), symmetry="symmetric")
    for source in (SYMMETRIC, tmp_path / "q.mtx"):
        doubtful = build(source, variables="binary")
        assert_is(doubtful, UPPER, (0, 1))
        assert "--repeats add" in doubtful.caveats[0]
        assert not build(source, variables="binary", repeats="once").caveats
        assert_is(build(source, variables="binary", repeats="add"), SYMMETRIC, (0, 1))


def test_a_dict_with_a_pair_both_ways():
    terms = {pair: weight for pair, weight in np.ndenumerate(SYMMETRIC) if weight}
    assert_is(build(terms, variables="binary", sign=None), SYMMETRIC, (0, 1))
    assert_is(build(terms, repeats="once"), UPPER)
    with pytest.raises(InputError, match="--repeats add or --repeats once"):
        build(terms)


def test_names_are_sorted_and_can_be_stored():
    model = build({("x10", "x2"): 1, ((np.int64(0), 1), "x2"): 2, (np.int64(7), "x10"): 3})
    assert json.loads(json.dumps(model.site_names)) == model.site_names == [7, "(0, 1)", "x2", "x10"]
    assert build(SHAPES / "qubits.txt", unused_sites="drop").site_names == list(range(128, 164, 5))
    assert build(SHAPES / "dimacs.col").site_names == list(range(1, 9))


@pytest.mark.parametrize("names", [range(4), "abcd", [(0, 0), (0, 1), (1, 0), (1, 1)]], ids=str)
def test_networkx_graphs_and_their_files(tmp_path, names):
    graph = nx.from_numpy_array(UPPER, nodelist=list(names))
    nx.write_edgelist(graph, tmp_path / "a")
    nx.write_weighted_edgelist(graph, tmp_path / "b")
    nx.write_edgelist(graph, tmp_path / "c", delimiter=",")
    (tmp_path / "d").write_text(json.dumps(nx.node_link_data(graph, edges="links")))
    for *_, attributes in graph.edges(data=True):
        attributes.update(weight=np.float64(attributes["weight"]), colour="dark red")
    nx.write_edgelist(graph, tmp_path / "e")
    for source in [graph, *tmp_path.iterdir()]:
        assert_is(build(source), UPPER)
    plain = nx.from_numpy_array(BONDS, nodelist=list(names), edge_attr=None)
    for data in (True, False):
        nx.write_edgelist(plain, tmp_path / "f", data=data)
        assert_is(build(tmp_path / "f"), 1.0 * (BONDS != 0))


def test_a_graph_keeps_its_lone_nodes_fields_and_parallel_edges():
    graph = nx.MultiGraph([("q", "p", {"J": 1}), ("p", "q", {"J": 2})])
    graph.add_nodes_from([("p", {"h": -1}), "lone"])
    model = build(graph)
    assert model.site_names == ["q", "p", "lone"]
    assert_is(model, np.array([[0, 3, 0], [0, -1, 0], [0, 0, 0]]))


@pytest.mark.parametrize("vartype", ["SPIN", "BINARY"])
@pytest.mark.parametrize("seed", range(3))
def test_dimod_models_and_their_files(saved, vartype, seed):
    source = dimod.generators.gnp_random_bqm(6, 0.7, vartype, random_state=seed)
    named = source.relabel_variables(dict(enumerate(["z", 5, ("a", 1), "b", 0, "c"])), inplace=False)
    states = np.array(list(itertools.product(sorted(source.vartype.value), repeat=6)))
    label = {str(name): name for name in named.variables}
    for given in (named, dimod.to_networkx_graph(named), saved(json.dumps(named.to_serializable()))):
        model = build(given, sign=None)
        order = [label[str(name)] for name in model.site_names]
        np.testing.assert_allclose(energies(model), named.energies((states, order)), atol=1e-12)
    text = coo.dumps(source, vartype_header=True) + "\n1 0 0.25"
    expected = coo.loads(text).energies((states, range(6)))
    np.testing.assert_allclose(energies(build(saved(text), sign=None)), expected, atol=1e-12)


BQP = {
    "variable_ids": [9, 4],
    "variable_domain": "boolean",
    "scale": 2,
    "offset": 1,
    "linear_terms": [{"id": 4, "coeff": -0.5}],
    "quadratic_terms": [{"id_tail": 4, "id_head": 9, "coeff": 1}, {"id_tail": 9, "id_head": 4, "coeff": 0.5}],
}


@pytest.mark.parametrize(
    "text",
    [
        json.dumps(BQP, indent=1),
        "c scale : 2.0\nc offset : 1.0\np qubo unconstrained 2 1 1\n0 0 -0.5\nc ---\n0 1 1.5",
        "# ObjectiveOffset 2\n# Vars Non-zeros\n2 2\n1 1 -1\n1 2 1.5",
        "c ObjectiveOffset 2\nc Vars Non-zeros\np 2 2\n0 0 -1\n0 1 1.5",
        "# Vars Non-zeros Offset\n2 2 2\n1 1 -1\n1 2 3",
        "# vartype=BINARY, offset=2\n0 0 -1\n0 1 3",
    ],
)
def test_a_qubo_needs_no_sign_and_minus_reverses_it_whole(saved, text):
    matrix = np.array([[-1, 3], [0, 0]])
    model, reverse = build(saved(text), sign=None), build(saved(text), sign="minus")
    assert_is(model, matrix, (0, 1), 2)
    assert (model.value_names, model.caveats) == ([0, 1], [])
    assert "E = sum w x x + sum h x + 2 with x = 0, 1" in model.name
    assert_is(reverse, -matrix, (0, 1), -2)
    assert "--sign minus reverses" in reverse.caveats[0]
    with pytest.raises(InputError, match="marked as binary, against --variables spin"):
        build(saved(text), variables="spin")


@pytest.mark.parametrize(
    "remark",
    ["# offset = -4.5", "c Energy offset: -45e-1", "offset -4.5", "# offset = -4,5", "% N=2 constant=-4.5"],
)
def test_an_offset_is_an_energy_whatever_the_sign(saved, remark):
    assert_is(build(saved(f"{remark}\n1 2 3"), sign="minus"), np.array([[0, -3], [0, 0]]), offset=-4.5)


@pytest.mark.parametrize(
    "text",
    [
        "a b 2\nc a -3\nb c 1.5\nb d 1\nc d 4\na 0.5\nc -1",
        "Bonds of sample B\nleft right strength\na a 0,5\na b 2\nc a -3\nb c 1,5\nb d 1\nc d 4\nc c -1",
        'to,J (meV),from\n"A, 1",.5,"A, 1"\n"A, 1",2,B 2\nC,-3,"A, 1"\nB 2,1.5,C\nB 2,1,D\nC,4,D\nC,-1,C',
        ",j,i,note,J\n0,0,0,,0.5\n1,0,1,next nearest,2\n2,0,2,,-3\n3,1,2,,1.5\n4,1,3,,1\n5,2,3,,4\n6,2,2,,-1",
        "J,i,j\n0.5 0 0\n2 0 1\n-3 0 2\n1.5 1 2\n1 1 3\n4 2 3\n-1 2 2",
        "# J i j\n0.5 0 0\n2 0 1\n-3 0 2\n1.5 1 2\n1 1 3\n4 2 3\n-1 2 2",
        "1 0.5\n3 -1\n1 2 2\n1 3 -3\n2 3 1.5\n2 4 1\n3 4 4",
        "4 7\n1 0.5\n3 -1\n1 2 2\n1 3 -3\n2 3 1.5\n2 4 1\n3 4 4",
        "p edge 4 8\ne 1 1 .5\ne 1 2 2\ne 2 1 2\ne 1 3 -3\ne 2 3 1.5\ne 2 4 1\ne 3 4 4\ne 3 3 -1",
    ],
)
def test_tables_of_one_problem(saved, text):
    model = build(saved(text))
    assert_is(model, UPPER)
    assert not model.caveats


@pytest.mark.parametrize(
    "text",
    [
        "3 3\n1 2\n2 3\n1 3",
        "source,target\nx,y\ny,z\nx,z",
        "source,target,kind\nZo\u00eb,y,near\ny,z,far\nZoe\u0308,z,far",
        ",u,v,w\nu,0,1,1\nv,1,0,1\nw,1,1,0",
        "node1 node2\nnode2 node3\nnode3 node1",
        "0 1 1\n1 0 1\n1 1 0",
    ],
)
def test_triangles(saved, text):
    assert_is(build(saved(text)), np.triu(np.ones((3, 3)), 1))


def test_unused_sites(saved):
    assert "--unused-sites drop" in build(SHAPES / "qubits.txt").caveats[0]
    kept = build(SHAPES / "qubits.txt", unused_sites="keep")
    assert (kept.sites, kept.caveats) == (163, [])
    assert build(saved("7 900000000 1"), unused_sites="drop").site_names == [7, 900000000]


def test_rounding_does_not_hide_the_symmetry_of_a_max_cut_qubo():
    bonds = np.triu(np.random.default_rng(1).integers(1, 9, (9, 9)), 1) * 0.1
    model = build(2 * bonds - np.diag((bonds + bonds.T).sum(0)), variables="binary")
    assert model.spectrum.exact
    assert not model.fields.any()


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("# a QUBO\n1 2 1", "--variables binary"),
        ("# index offset 1\n1 2 1", "mere comment"),
        ("# offset 1 in the site numbers\n1 2 1", "mere comment"),
        ("a b 1\n1 2 1\n2 3 1", "taken for a title"),
        ("Ann Bob 1\nbob Eve 1", "'Bob' and 'bob' are two sites"),
        ("1 2 3\n2 3 1\n3 1 2", "could be a 3 x 3 matrix"),
    ],
)
def test_plain_rows_stay_plain_rows_but_doubts_are_told(saved, text, warning):
    model = build(saved(text))
    assert (model.spectrum.offset, model.value_names) == (0, None)
    assert warning in model.caveats[0]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("1 2 1\n2 3 -1\n3 1", "line 3: .*lost its weight"),
        ("1,2,1\n,2,-1", "line 2: a cell is empty"),
        ("3 2\n1 2\n2 3", "header or a bond"),
        ("4 9\n1 2\n2 3\n3 4", "promises 9 rows"),
        ("n/a 2\n2 3\n3 1", "title or a bond"),
        ("i,j,w\n1,2,\n2,3,", "line 2: expected two sites and a weight"),
        ("n/a,1.5,-2,0\n1.5,0,1,1\n-2,1,0,3\n0,1,3,0", "line 1: 'n/a' is not a number"),
        ("1 2\n2 2", "line 2: .*joined to itself"),
        ("0 1 2 3\n1 2 3 1", "line 1: expected 3"),
        ("i,j,k,w\n0,1,2,1", "'k' may hold fields or a third site"),
        ("i,j,first,second\n0,1,2,1", "Name just one"),
        ("i,j,w,note\n0,1,2,x\n1,2,,x", "line 3: a cell is empty"),
        ("a b 1\nb c one", "line 2: 'one' is not a number"),
        ("a b 1\nb c 1,000", "line 2: a comma"),
        ("person,friend\nAnn,Bob\nBob,Eve", "bond or a title"),
        ("0,1,1,1,1\n1,0,1,1,1\n1,1,0,1,1", "nor a square matrix"),
        ("# offset = 1\n# offset = 2\n1 2 1", "line 2: .*another value"),
        ("p qubo 0 3 1 2\n0 0 1\n0 1 1", "promises 2 couplers"),
        ("p qubo 0 2 0 1\n1 2 1", "line 2: .*beyond the 2"),
        ("p edge 3 3\ne 1 2\ne 2 3", "promises 3 edges"),
        ("p edge 2 1\nn 1 5\ne 1 2", "line 2: .*node's value"),
        ("p cnf 2 1\n1 2 0", "clauses"),
        ("%%MatrixMarket matrix coordinate real skew-symmetric\n2 2 1\n2 1 1", "skew-symmetric"),
        ("%%MatrixMarket matrix coordinate real general\n2 3 1\n2 1 1", "square"),
        ("%%MatrixMarket matrix array real general\n2 2\n0\n1\n1", "promises 4 numbers"),
        (json.dumps(BQP)[:-9], "JSON is damaged"),
        (json.dumps(BQP | {"variable_ids": [4]}), "not among the variables"),
        (json.dumps(BQP | {"linear_terms": [{"id": 4}]}), "lacks the entry 'coeff'"),
        ('{"J": [[0, 1], [1, 0]]}', "not bqpjson"),
        (gzip.compress(b"1 2 1\n" * 9, mtime=0)[:-9], "cut short"),
        ((SHAPES / "dense.npy").read_bytes()[:-9], "damaged"),
        (UPPER + 2 * BONDS.T, "neither symmetric nor triangular.*--repeats add"),
        (np.ones((5, 3)), "square"),
        (1j * UPPER, "not a real number"),
        ({(0, 1): np.nan}, "not finite"),
        ({(0, 1): "1"}, "not a real number"),
        ({(0, 1, 2): 1}, "not a pair"),
        ({}, "other than zero"),
        (nx.DiGraph([(0, 1), (1, 0)]), "--repeats"),
        (dimod.Integer("n") * dimod.Binary("x"), "BinaryQuadraticModel"),
        (3.5, "not read"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else type(value).__name__,
)
def test_what_is_doubtful_is_refused_with_its_cause(saved, source, message):
    with pytest.raises(InputError, match=message):
        build(saved(source) if isinstance(source, str | bytes) else source)


def test_what_a_file_does_not_say_needs_a_flag(saved):
    with pytest.raises(InputError, match="needs --sign"):
        build(SHAPES / "general.mtx", sign=None)
    with pytest.raises(InputError, match="--variables binary"):
        build(saved("0 1 1", "bare.qubo"))


def test_a_run_answers_in_a_dimod_model_s_own_terms(tmp_path):
    rng, grid = np.random.default_rng(3), nx.grid_2d_graph(4, 8)
    linear = {site: rng.integers(-2, 3) for site in grid}
    source = dimod.BQM(linear, {edge: rng.choice([-2, 2]) for edge in grid.edges}, 7.25, "BINARY")
    tmmc_mpi.run(couplings=source, sweeps=5e4, seed=1, quiet=True, output=tmp_path / "run.h5")
    result = tmmc_mpi.load(tmp_path / "run.h5")

    temperatures = np.array([0.5, 1, 3])
    found = result.thermodynamics(temperatures)
    per_site = -temperatures / len(grid)
    ln_z = [
        TreeDecompositionSampler().sample(source, beta=1 / t, marginals=False).info["log_partition_function"]
        for t in temperatures
    ]
    assert (np.abs(found.free_energy - per_site * ln_z) < 4 * found.free_energy_error).all()
    assert (np.abs(found.free_energy_error / per_site) < 0.1).all()  # the offset alone is 2.4 or more
    lowest = dict(zip(source.variables, result.lowest_configuration, strict=True))
    assert source.energy(lowest) == result.energy[0] == TreeDecompositionSolver().sample(source).first.energy
