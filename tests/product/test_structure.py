import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import fishbayes as fb
from fishbayes.inference.registry import MODELS, model_class

PACKAGE = Path(fb.__file__).parent
# A package may import only from the rows above its own.
LAYERS = [
    ["errors"],
    ["display", "progress", "summary"],
    ["io"],
    ["priors", "batch", "data", "page"],
    ["inference"],
    ["biology"],
    ["recruitment"],
    ["catch_survey", "size", "production", "replacement", "ages"],
    ["management"],
    ["indicators"],
    ["datalimited"],
    ["diagnostics"],
    ["study"],
    ["report"],
    ["assessment", "csm"],
    ["cli"],
    ["__init__", "__main__"],
]
RANK = {package: rank for rank, packages in enumerate(LAYERS) for package in packages}


def imports(path):
    """Every dotted name that a module imports, inside its functions too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.fixture(scope="module")
def own_imports():
    return [
        (path.relative_to(PACKAGE), name.split("."))
        for path in PACKAGE.rglob("*.py")
        for name in imports(path)
        if name.startswith("fishbayes.") and "_shipped" not in path.parts
    ]


def test_imports_run_one_way(own_imports):
    packages = {(Path(path.parts[0]).stem, name[1]) for path, name in own_imports}
    assert len(packages) > 50
    assert [(a, b) for a, b in packages if a != b and RANK[b] >= RANK[a]] == []


def test_no_modules_import_each_other_in_a_circle():
    def at_run_time(node):
        if isinstance(node, ast.ImportFrom):
            yield from [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
        elif not (isinstance(node, ast.If) and "TYPE_CHECKING" in ast.unparse(node.test)):
            for child in ast.iter_child_nodes(node):
                yield from at_run_time(child)

    needs = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): set(
            at_run_time(ast.parse(path.read_text(encoding="utf-8")))
        )
        for path in PACKAGE.rglob("*.py")
    }
    order = list(TopologicalSorter(needs).static_order())
    assert order.index("fishbayes.inference.storage") < order.index("fishbayes.inference.fit")


def test_no_module_imports_a_private_name(own_imports):
    assert [(path, name) for path, name in own_imports if name[-1].startswith("_")] == []


def root_of(node):
    while isinstance(node, ast.Attribute):
        node = node.value
    return getattr(node, "id", "")


def test_only_the_compiler_touches_the_libraries_private_names():
    libraries = {"pm", "pymc", "pt", "pytensor", "numba", "nutpie", "random"}
    found = []
    for path in PACKAGE.rglob("*.py"):
        if path.parent == PACKAGE / "inference" / "compile":
            continue
        used = [name.split(".") for name in imports(path)]
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        used += [[root_of(node), node.attr] for node in nodes if isinstance(node, ast.Attribute)]
        for root, *names in used:
            is_private = any(name[0] == "_" and name[-1] != "_" for name in names)
            is_behind_the_interface = names[:2] == ["inference", "compile"] and len(names) > 3
            if (root in libraries and is_private) or is_behind_the_interface:
                found.append((path.name, names))
    assert found == []


@pytest.mark.parametrize("kind", MODELS)
def test_a_model_is_one_folder_and_can_be_learnt_from_two_files(kind):
    folder = PACKAGE / model_class(kind).__module__.split(".")[1]
    usual = {"inputs", "design", "graph", "dynamics", "model"}
    assert usual <= {path.stem for path in folder.glob("*.py")}
    texts = [(folder / name).read_text(encoding="utf-8") for name in ("graph.py", "dynamics.py")]
    assert sum(text.count("\n") for text in texts) <= (600 if kind == "size-structured" else 350)


def test_help_imports_no_numerical_library():
    program = (
        "import sys; from fishbayes.cli import main; main(['--help']); "
        "print({'numpy', 'pandas', 'pymc'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True)
    assert b"assess" in done.stdout and done.stdout.split()[-1] == b"set()"
