"""The package stays easy to find one's way in."""

import ast
from collections import Counter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[2] / "tmmc_mpi"
MODULES = {path.relative_to(PACKAGE): ast.parse(path.read_text()) for path in PACKAGE.rglob("*.py")}
# A docstring that opens with one of these only goes on from the name above it.
_DANGLING = """and or but also only then so not none nor for by of in on at with without from to as
    per before after such those these its their everyone's either likewise equal nan"""
DANGLING = set(_DANGLING.split())


def is_fragment(docstring):
    first = " ".join(docstring.split("\n\n")[0].split()).split(". ")[0]
    words = first.split()
    # Such a word may also open a whole sentence, which then has a second part.
    dangles = words[0].lower().strip(",:") in DANGLING and not (
        len(words) > 7 and ("," in first or ":" in first)
    )
    return dangles or len(words) < 3


def test_no_folder_has_more_than_16_modules():
    assert max(Counter(path.parent for path in MODULES).values()) <= 16


def test_no_two_classes_share_a_name():
    classes = (node for module in MODULES.values() for node in module.body if isinstance(node, ast.ClassDef))
    names = Counter(node.name for node in classes if not node.name.startswith("_"))
    assert [name for name, count in names.items() if count > 1] == []


@pytest.mark.parametrize(
    "docstring", ["By cell.", "And the distance from its centre.", "None if it fails. Else 1."]
)
def test_a_fragment_is_known_for_one(docstring):
    assert is_fragment(docstring)


def fragments():
    return [
        f"{path}:{getattr(node, 'lineno', 1)}"
        for path, module in MODULES.items()
        for node in ast.walk(module)
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef)
        and is_fragment(ast.get_docstring(node) or "a b c")
    ]


def test_no_docstring_is_a_fragment():
    assert fragments() == []
