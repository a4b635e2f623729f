"""networkx graphs, as objects or as node-link JSON."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

from tmmc_mpi._readers.couplings.columns import FIELD_NAMES, WEIGHT_NAMES
from tmmc_mpi._readers.couplings.entries import UNWEIGHTED
from tmmc_mpi._readers.couplings.terms import ListedTerms, named_terms
from tmmc_mpi._readers.faults import Fault

Attributes = Mapping[Any, Any]


def read_object(graph: Any) -> ListedTerms | None:
    if not hasattr(graph, "is_multigraph"):
        return None
    is_parallel = graph.is_multigraph() and not graph.is_directed()
    terms = _terms(dict(graph.nodes(data=True)), list(graph.edges(data=True)), is_parallel)
    if hasattr(graph, "vartype"):  # made by dimod.to_networkx_graph
        return replace(terms, variables=graph.vartype.name.lower(), offset=graph.offset, fixes_sign=True)
    return terms


def read_document(document: dict[str, Any]) -> ListedTerms | None:
    if "nodes" not in document:
        return None
    links = document["links"] if "links" in document else document["edges"]
    nodes = {label(node["id"]): node for node in document["nodes"]}
    edges = [(label(link["source"]), label(link["target"]), link) for link in links]
    return _terms(nodes, edges, document.get("multigraph", False) and not document.get("directed"))


def label(stored: Any) -> Hashable:
    """JSON turns tuples into lists."""
    return tuple(map(label, stored)) if isinstance(stored, list) else stored


def edge_weights(edges: list[Attributes]) -> tuple[list[Any], list[str]]:
    """With notes on where they came from. As in networkx, an edge without a weight has 1."""
    name = _attribute(edges, WEIGHT_NAMES)
    if name is None:
        return [1] * len(edges), [UNWEIGHTED]
    missing = sum(name not in edge for edge in edges)
    note = f"weights from '{name}'" + f" (1 for the {missing} without)" * bool(missing)
    return [edge.get(name, 1) for edge in edges], [note]


def _terms(
    nodes: dict[Hashable, Attributes], edges: list[tuple[Hashable, Hashable, Attributes]], is_parallel: bool
) -> ListedTerms:
    ends = [(first, second) for first, second, _ in edges]
    weights, notes = edge_weights([attributes for *_, attributes in edges])
    if UNWEIGHTED in notes and any(first == second for first, second in ends):
        raise Fault("a site is joined to itself. Remove the loop, or give it a weight to make it a field.")
    if name := _attribute(list(nodes.values()), FIELD_NAMES):
        ends += [(node, node) for node in nodes if name in nodes[node]]
        weights += [attributes[name] for attributes in nodes.values() if name in attributes]
        notes.append(f"fields from '{name}'")
    repeats = "add" if is_parallel else "refuse"
    return named_terms(ends, weights, nodes, form="networkx graph", repeats=repeats, notes=notes)


def _attribute(owners: list[Attributes], known: tuple[str, ...]) -> Any:
    names = {name for owner in owners for name in owner}
    if known[0] in names:
        return known[0]
    found = sorted(name for name in names if str(name).lower() in known)
    if len(found) > 1:
        raise Fault(
            f"any of the attributes {', '.join(found)} could be meant. Name the right one '{known[0]}'."
        )
    return found[0] if found else None
