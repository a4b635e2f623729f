"""Couplings that could mean two things get a warning, or are refused with the cause."""

import gzip
import json

import dimod
import networkx as nx
import numpy as np
import pytest
from coupling_sources import BONDS, BQP, SHAPES, UPPER, build

from tmmc_mpi import InputError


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
        ({"a": 1}, "not a tuple of sites"),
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
