"""Matrices, dicts, graphs and dimod models, and the files that their libraries write."""

import itertools
import json

import dimod
import networkx as nx
import numpy as np
import pytest
import scipy.io
from coupling_sources import BONDS, SHAPES, SYMMETRIC, UPPER, assert_is, build, energies
from dimod.serialization import coo
from dwave.samplers import TreeDecompositionSampler, TreeDecompositionSolver
from scipy import sparse

import tmmc_mpi
from tmmc_mpi import InputError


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
