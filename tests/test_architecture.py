"""Imports point one way."""

import ast
import re
from importlib.util import resolve_name
from pathlib import Path

import ssfast

PACKAGE = Path(ssfast.__file__).parent
LAYERS = [
    *("core", "kernels", "detection", "blind", "reference", "media", "local", "messages"),
    *("patterns", "scanning", "bulk", "study", "cli"),
]


def imports():
    for layer in LAYERS:
        for path in PACKAGE.glob(f"{layer}/**/*.py"):
            package = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
            for node in ast.walk(ast.parse(path.read_text())):
                if isinstance(node, ast.ImportFrom):
                    module = resolve_name("." * node.level + (node.module or ""), package)
                    members = (f"ssfast.{alias.name}" for alias in node.names)
                    names = members if module == "ssfast" and node.level else [module]
                    yield from ((layer, name) for name in names if "__" not in name)
                elif isinstance(node, ast.Import):
                    yield from ((layer, alias.name) for alias in node.names)


def test_no_layer_imports_a_higher_one():
    pairs = {(layer, name.split(".")[1]) for layer, name in imports() if name.startswith("ssfast.")}
    assert not [pair for pair in pairs if LAYERS.index(pair[1]) > LAYERS.index(pair[0])]


def test_no_folder_has_much_over_a_dozen_modules():
    sizes = {folder.name: len(list(folder.glob("[!_]*.py"))) for folder in PACKAGE.glob("**/")}
    assert max(sizes.values()) <= 14, sizes


def test_only_the_kernels_import_numba():
    assert {layer for layer, name in imports() if name.startswith(("numba", "llvm"))} == {"kernels"}


def test_every_module_has_a_layer():
    names = {path.name for path in PACKAGE.glob("[!_]*") if path.name != "py.typed"}
    assert names == set(LAYERS)


def test_the_reference_shares_only_checks_and_result_types():
    used = {name for layer, name in imports() if layer == "reference" and "ssfast." in name}
    shared = {name.removeprefix("ssfast.") for name in used if "ssfast.reference" not in name}
    assert shared == {"core", "core.checks", "core.blind_checks", "core.results", "core.floats"}


def test_the_reference_takes_no_arithmetic_from_the_modules_that_it_shares():
    names = set()
    modules = "checks", "blind_checks", "stacks"
    for path in PACKAGE.glob("reference/*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == 2:
                names |= {alias.name for alias in node.names} - set(modules)
            elif isinstance(node, ast.Attribute) and ast.unparse(node.value) in modules:
                names.add(node.attr)
    is_a_type_or_check = r"[A-Z][a-z]\w+|(require|checked|real)_\w+|one_of|whole_number"
    assert {name for name in names if not re.fullmatch(is_a_type_or_check, name)} == {
        "random_generator",  # which checks a seed
        "with_usual_errstate",
    }


def test_only_one_module_reaches_into_numba():
    private = re.compile(r"numba\.core|_nrt|_wrapper\"|call_template|call_conv|make_array")
    users = [path.name for path in PACKAGE.rglob("*.py") if private.search(path.read_text())]
    assert users == ["internals.py"]
