"""bqpjson: E = scale (quadratic terms + linear terms + offset), of spin or boolean variables."""

from dataclasses import replace
from typing import Any

from tmmc_mpi._readers.couplings.terms import ListedTerms, named_terms
from tmmc_mpi._readers.faults import Fault

_VARIABLES = {"spin": "spin", "boolean": "binary"}


def read_document(document: dict[str, Any]) -> ListedTerms | None:
    if "variable_ids" not in document:
        return None
    if (domain := document["variable_domain"]) not in _VARIABLES:
        raise Fault(f"the variable_domain '{domain}' is not known. Write spin or boolean.")
    linear, quadratic = document["linear_terms"], document["quadratic_terms"]
    ends = [(term["id_tail"], term["id_head"]) for term in quadratic]
    if any(tail == head for tail, head in ends):
        raise Fault("a quadratic term has one variable twice, which bqpjson forbids. Correct it.")
    ends += [(term["id"], term["id"]) for term in linear]
    # Only i j beside j i is allowed, and those add.
    if len(set(ends)) < len(ends):
        raise Fault("a term is listed twice, which bqpjson forbids. Keep one, with the total coefficient.")
    scale = float(document["scale"])
    terms = named_terms(
        ends,
        [term["coeff"] for term in quadratic + linear],
        document["variable_ids"],
        form="bqpjson",
        variables=_VARIABLES[domain],
        fixes_sign=True,
        offset=scale * float(document["offset"]),
        repeats="add",
        notes=[f"scaled by {scale:g}"] * (scale != 1),
    )
    return replace(terms, weights=scale * terms.weights)
