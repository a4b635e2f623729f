"""An exchange file says most things twice. Where the two disagree, it is damaged or cut short."""

from itertools import product

import numpy as np

from tmmc_mpi._data.arrays import Array, Floats
from tmmc_mpi._readers.faults import Fault
from tmmc_mpi._readers.tb2j.exchange_file import CUT_SHORT, ExchangeFile, Pair

_LAST_DIGIT = 1e-3  # of J_ani in meV, of the distances, and in early versions of the cell
_NOISE, _BACKGROUND = 0.05, 0.005  # between a pair's two entries: of their size, and of the largest J
_MOST_CELLS = 100_000  # that are searched for missing pairs


def check_exchange(file: ExchangeFile, tensors: bool) -> None:
    entries: dict[tuple[str, str, tuple[int, ...]], Pair] = {}
    for pair in file.pairs:
        _check_entry(file, pair)
        if (earlier := entries.setdefault((pair.first, pair.second, pair.step), pair)) is not pair:
            raise Fault(f"{_named(pair)} was already given in line {earlier.line}; keep one.", pair.line)
    *others, last = file.pairs
    for name in sorted(set.intersection(*(set(pair.parts) for pair in others or [last])) - set(last.parts)):
        raise Fault(f"the file ends before the {name} of its last pair. {CUT_SHORT}", file.last_line)
    steps = np.array([pair.step for pair in file.pairs])
    # An even mesh of 2 n k-points gives the steps from 1 - n to n, so those of n have no reverse.
    edge = np.where(steps.max(axis=0) == 1 - steps.min(axis=0), steps.max(axis=0), np.nan)
    unpaired, background = [], _BACKGROUND * max(abs(pair.isotropic) for pair in file.pairs) + 2 * _LAST_DIGIT
    for pair in file.pairs:
        if reverse := entries.get((pair.second, pair.first, tuple(-part for part in pair.step))):
            _check_reverse(reverse, pair, tensors, background)
        else:
            unpaired.append(pair)
    for pair in unpaired:
        if len(unpaired) == len(file.pairs) or not (edge == pair.step).any():
            raise Fault(
                f"{_named(pair)} is not listed the other way round, as TB2J's pairs are. The file, which "
                f"ends at line {file.last_line}, is cut short or has lost lines. {CUT_SHORT}",
                pair.line,
            )


def _named(pair: Pair) -> str:
    return f"the pair {pair.first} {pair.second} {pair.step}"


def _check_entry(file: ExchangeFile, pair: Pair) -> None:
    for name in (pair.first, pair.second):
        if name not in file.atoms:
            raise Fault(f"{name} is not among the atoms. {CUT_SHORT}", pair.line)
    vector = file.atoms[pair.second].position + pair.step @ file.cell - file.atoms[pair.first].position
    slack = _LAST_DIGIT * (3 + np.abs(pair.step).sum())
    if np.abs(vector - pair.vector).max() > slack or abs(np.linalg.norm(vector) - pair.distance) > 2 * slack:
        shown = ", ".join(f"{part:.3f}" for part in vector)
        raise Fault(
            f"by the cell and the atoms, {_named(pair)} has the vector ({shown}) and the distance "
            f"{np.linalg.norm(vector):.3f}, and this line has others. Undo any edit, or copy the file again.",
            pair.line,
        )
    repeated = pair.parts.get("J_iso", [pair.isotropic])[0]
    if abs(repeated - pair.isotropic) > _LAST_DIGIT / 20:
        raise Fault(
            f"the pair has J_iso = {pair.isotropic:g} here and {repeated:g} below; make them agree.",
            pair.line,
        )


def _check_reverse(pair: Pair, reverse: Pair, tensors: bool, background: float) -> None:
    compared = [("J_iso", np.array(pair.isotropic), np.array(reverse.isotropic))]
    if tensors:
        dm, other_dm = (each.parts.get("DMI", np.zeros(3)) for each in (pair, reverse))
        rest, other_rest = (each.parts.get("J_ani", np.zeros(9)).reshape(3, 3) for each in (pair, reverse))
        compared += [("DMI, with its sign reversed,", dm, -other_dm), ("J_ani", rest, other_rest.T)]
    for name, own, other in compared:
        lost = name != "J_iso" and set(pair.parts) != set(reverse.parts)
        if np.abs(own - other).max() > (0 if lost else _NOISE * np.abs(own).max() + background):
            cure = "Correct one of them" + ", or read it with tensors=False" * (name != "J_iso")
            raise Fault(
                f"{_named(pair)} is the reverse of that in line {reverse.line}, but its {name} differs. "
                f"{cure}.",
                pair.line,
            )


def missing_from_last_shell(file: ExchangeFile) -> int:
    """How many pairs lie as far apart as the last one of a file in order of distance, and are not listed."""
    distances, steps = (
        np.array([getattr(pair, name) for pair in file.pairs]) for name in ("distance", "step")
    )
    reach = np.abs(steps).max(axis=0)
    if (np.diff(distances) < 0).any() or np.prod(2.0 * reach + 1) > _MOST_CELLS:
        return 0
    cells = np.array(list(product(*map(range, steps.min(axis=0), steps.max(axis=0) + 1))))
    last, listed = file.pairs[-1], {(pair.first, pair.second, pair.step) for pair in file.pairs}

    def lengths(first: str, second: str, steps: Array) -> Floats:
        vectors = steps @ file.cell + file.atoms[second].position - file.atoms[first].position
        return np.asarray(np.linalg.norm(vectors, axis=-1))

    farthest = lengths(last.first, last.second, np.array(last.step))
    return sum(
        (*names, tuple(step)) not in listed
        for names in {(pair.first, pair.second) for pair in file.pairs}
        for step in cells[np.abs(lengths(*names, cells) - farthest) < _LAST_DIGIT / 10].tolist()
    )
