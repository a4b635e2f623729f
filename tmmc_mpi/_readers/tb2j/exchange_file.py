"""Reading exchange.out, in the layouts of TB2J's versions. Energies are in meV, and lengths in angstroms."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tmmc_mpi._data.arrays import Floats
from tmmc_mpi._readers.faults import Fault

CUT_SHORT = "Copy the file again, or run TB2J to its end."

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_ATOM = r"(?:\d+ ?\( ?)?([A-Za-z]\w*)(?: ?\))?"  # "Fe1", which the first versions wrote as "1(Fe1  )"
_PAIR = re.compile(
    rf"{_ATOM} {_ATOM} ?\( ?([-+]?\d{{1,4}}) ?, ?([-+]?\d{{1,4}}) ?, ?([-+]?\d{{1,4}}) ?\) ?({_NUMBER}) ?"
    rf"\( ?({_NUMBER}) ?, ?({_NUMBER}) ?, ?({_NUMBER}) ?\) ?({_NUMBER})"
)
_LABELLED = re.compile(r"(?:\[\w+!\] ?)?([A-Za-z][\w /]*?) ?: ?(.*)")
_HEADING = re.compile(
    r"(Cell|Atoms|Single Ion Anisotropy|Orbitals used|Exchange)(?: \(\w+\)| in \w+)? ?:", re.I
)
_RULE = re.compile(r"[-=]{4,}")
_MATRIX_ROW = re.compile(r"[-+\d.eEj\[\] ]+")
_LARGEST = 1e6


class NumberedLine(NamedTuple):
    number: int
    text: str


class Atom(NamedTuple):
    position: Floats
    moment: float  # in Bohr magnetons


@dataclass
class Pair:
    """Atom `first` in the home cell, and `second` in the cell that lies `step` away."""

    line: int
    first: str
    second: str
    step: tuple[int, ...]
    isotropic: float
    vector: Floats
    distance: float
    parts: dict[str, Floats] = field(default_factory=dict)  # J_iso, DMI and J_ani, where they are given

    @property
    def tensor(self) -> Floats:
        """T, for which the entry's energy is -s_i . T . s_j. Its antisymmetric part is D . (s_i x s_j)."""
        x, y, z = self.parts.get("DMI", np.zeros(3))
        crossed = np.array([[0, z, -y], [-z, 0, x], [y, -x, 0]])
        return self.isotropic * np.eye(3) + self.parts.get("J_ani", np.zeros(9)).reshape(3, 3) + crossed


@dataclass
class ExchangeFile:
    collinear: bool  # by its own words
    cell: Floats
    atoms: dict[str, Atom]
    single_ion: dict[str, Floats]  # A by atom, whose energy is -s . A . s
    pairs: list[Pair]
    last_line: int


def parse_exchange(text: str) -> ExchangeFile:
    rows = text.replace("\N{MINUS SIGN}", "-").splitlines()
    lines = [
        NumberedLine(number, " ".join(words)) for number, row in enumerate(rows, 1) if (words := row.split())
    ]
    sections: list[tuple[str, NumberedLine, list[NumberedLine]]] = [("information", NumberedLine(1, ""), [])]
    for line in lines:
        if heading := _HEADING.fullmatch(line.text):
            sections.append((heading[1].lower(), line, []))
        elif not _RULE.fullmatch(line.text):
            sections[-1][2].append(line)
    if not lines:
        raise Fault(f"it is empty. {CUT_SHORT}")
    if len(sections) == 1 and "TB2J" not in text and not text.startswith("="):
        raise Fault(
            "this is no exchange.out of TB2J, as it has no 'Cell (Angstrom):'. A script's name ends in .py."
        )
    found = {name: _only_section(sections, name, lines[-1]) for name in ("cell", "atoms", "exchange")}
    atoms = _atoms(*found["atoms"])
    single_ion: dict[str, Floats] = {}
    for name, _, body in sections:  # a tensor comes after a constant, and takes its place
        single_ion |= _single_ion(body, atoms) if name == "single ion anisotropy" else {}
    cell, pairs = _cell(*found["cell"]), _pairs(found["exchange"][1])
    if not pairs or lines[-1].text.startswith("--"):
        raise Fault(f"the file ends where a pair should follow. {CUT_SHORT}", lines[-1].number)
    said = " ".join(line.text for line in sections[0][2] + found["atoms"][1])
    collinear = bool(re.search(r"from col+inear|w_magmom", said, re.I))
    return ExchangeFile(collinear, cell, atoms, single_ion, pairs, lines[-1].number)


def _only_section(
    sections: list[tuple[str, NumberedLine, list[NumberedLine]]], name: str, last: NumberedLine
) -> tuple[NumberedLine, list[NumberedLine]]:
    matches = [(heading, body) for each, heading, body in sections if each == name]
    if not matches:
        raise Fault(f"the file ends without a section '{name.capitalize()}'. {CUT_SHORT}", last.number)
    if len(matches) > 1:
        raise Fault(
            f"a second section '{name.capitalize()}' begins; give one run's file.", matches[1][0].number
        )
    return matches[0]


def _numbers(line: NumberedLine, text: str, counts: tuple[int, ...], what: str) -> Floats:
    words = re.sub(r"[\[\]()]|, ", " ", text).split()
    if len(words) not in counts or not all(re.fullmatch(_NUMBER, word) for word in words):
        raise Fault(f"expected {what}, and found {line.text[:80]!r}. {CUT_SHORT}", line.number)
    numbers = np.array(words, float)
    if not (np.abs(numbers) < _LARGEST).all():
        raise Fault(f"{what} cannot be as large as {np.abs(numbers).max():g}. {CUT_SHORT}", line.number)
    return numbers


def _cell(heading: NumberedLine, lines: list[NumberedLine]) -> Floats:
    cell = np.array([_numbers(line, line.text, (3,), "an edge of the cell") for line in lines])
    if len(cell) != 3 or np.linalg.matrix_rank(cell, rtol=1e-6) < 3:
        raise Fault(f"the cell needs three independent edges, a line for each. {CUT_SHORT}", heading.number)
    return cell


def _atoms(heading: NumberedLine, lines: list[NumberedLine]) -> dict[str, Atom]:
    atoms = {}
    for line in lines:
        name, _, rest = line.text.partition(" ")
        if name.lower() in ("(note:", "atom", "atom_number", "total"):
            continue
        numbers = _numbers(line, rest, (5, 7), "an atom's name, position, charge and moment")
        if name in atoms:
            raise Fault(f"the atom {name} is listed twice; keep one.", line.number)
        atoms[name] = Atom(numbers[:3], float(np.linalg.norm(numbers[4:])))
    if not atoms:
        raise Fault(f"the section lists no atoms. {CUT_SHORT}", heading.number)
    return atoms


def _single_ion(lines: list[NumberedLine], atoms: dict[str, Atom]) -> dict[str, Floats]:
    """Either a constant and an axis on one line, or a matrix on three."""
    found, rows = {}, iter(line for line in lines if not re.match(r"\(k1 |Atom[ _]number|A_[yz]x", line.text))
    for line in rows:
        name, _, rest = line.text.partition(" ")
        if name not in atoms:
            raise Fault(f"{name!r} has an anisotropy, but is not among the atoms. {CUT_SHORT}", line.number)
        numbers = _numbers(line, rest, (3, 4), "an atom's anisotropy")
        if len(numbers) == 4:
            axis = numbers[1:]
            found[name] = numbers[0] * np.outer(axis, axis) / (axis @ axis or 1)
        else:
            more = [next(rows, line) for _ in range(2)]
            found[name] = np.array(
                [numbers, *(_numbers(row, row.text, (3,), "a matrix's row") for row in more)]
            )
    return found


def _pairs(lines: list[NumberedLine]) -> list[Pair]:
    pairs: list[Pair] = []
    rows, depth = iter(lines), 0  # of the brackets of a matrix by orbitals, which is passed over
    for line in rows:
        if (pairs and _MATRIX_ROW.fullmatch(line.text)) and (depth or line.text.startswith("[[")):
            depth += line.text.count("[") - line.text.count("]")
        elif depth:
            raise Fault(f"the matrix before this line has no end. {CUT_SHORT}", line.number)
        elif match := _PAIR.fullmatch(line.text):
            numbers = _numbers(line, " ".join(match.groups()[5:]), (5,), "an exchange and a distance")
            step = tuple(map(int, match.groups()[2:5]))
            pairs.append(Pair(line.number, match[1], match[2], step, numbers[0], numbers[1:4], numbers[4]))
        elif not pairs and line.text.startswith("i j "):
            if "(mev)" not in line.text.lower():
                raise Fault(f"expected the column J_iso(meV). {CUT_SHORT}", line.number)
        elif pairs and (match := _LABELLED.fullmatch(line.text)):
            name, rest = match.groups()
            if name == "J_ani":
                rest = " ".join(
                    [rest, *(next(rows, NumberedLine(0, "")).text for _ in range(3 - bool(rest)))]
                )
                line = NumberedLine(line.number, rest.strip())
            _add_part(pairs[-1], line, name, rest)
        else:
            raise Fault(
                f"expected a pair such as 'Fe1 Fe2 (0, 1, 0) 1.25 (0.0, 2.5, 0.0) 2.5', or its parts, and "
                f"found {line.text[:80]!r}. {CUT_SHORT}",
                line.number,
            )
    if depth:
        raise Fault(f"the file ends within a matrix. {CUT_SHORT}", lines[-1].number)
    return pairs


def _add_part(pair: Pair, line: NumberedLine, name: str, text: str) -> None:
    """Other labels are TB2J's diagnostics, such as Jprime and DMI2, and no part of its Hamiltonian."""
    parts = {"J_iso": (1, "", "a number"), "DMI": (3, ")", "a vector"), "J_ani": (9, "]]", "a 3 x 3 matrix")}
    if name not in parts:
        return
    if name in pair.parts:
        raise Fault(
            f"the pair in line {pair.line} has a second {name}; a line is lost or repeated.", line.number
        )
    count, end, what = parts[name]
    whole = text.rstrip().endswith(end)
    pair.parts[name] = _numbers(line, text if whole else "", (count,), f"{what} after '{name}:'")
