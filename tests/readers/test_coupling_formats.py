"""Each format's problem is the one that its own documentation means."""

import bz2
import gzip
import json
import lzma

import numpy as np
import pytest
from coupling_sources import BQP, SHAPES, UPPER, assert_is, build, energies

from tmmc_mpi import InputError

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
