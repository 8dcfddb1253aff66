"""Imports run one way: down the layers of docs/architecture.md, and never in a circle."""

import graphlib
import re

import pytest

from support.processes import ROOT

DEFINITION = r"^(?:pub(?:\(\w+\))? )?(?:async )?(?:fn|struct|enum|trait|type|const|static) (\w+)"
NOT_CODE = "|".join([r"//[^\n]*", r'r(#+)".*?"\1', r'\br"[^"]*"', r'"(?:\\.|[^"\\])*"', r"'(?:\\.|[^'\\])'"])


def layers():
    """The folders in each row of the architecture page's table, top first."""
    rows = re.findall(r"^\| ((?:`\w+/`(?:, )?)+) \|", (ROOT / "docs/architecture.md").read_text(), re.MULTILINE)
    return [re.findall(r"\w+", row) for row in rows]


def sources():
    """The code of each module, by its path, without tests."""
    found = {}
    for file in (ROOT / "src").glob("*/**/*.rs"):
        if file.stem not in ("tests", "properties", "generators"):
            module = file.relative_to(ROOT / "src").with_suffix("").parts
            found[module[:-1] if file.stem == "mod" else module] = file.read_text().split("#[cfg(test)]\nmod tests {")[
                0
            ]
    return found


def paths(code):
    """Each path that is written, with the braces of a `use` multiplied out."""
    code = re.sub(NOT_CODE, "", code, flags=re.DOTALL)
    for start, names in re.findall(r"((?:\w+::)+)(\{[^}]*\}|\w+)", code):
        for name in re.findall(r"[\w:]+", names):
            yield tuple(part for part in (start + name).split("::") if part != "self")


def imports(modules):
    """The modules that define what each module names."""

    def resolve(module, path):
        for index, part in enumerate(path):
            if part == "crate":
                module = ()
            elif part == "super":
                module = module[:-1]
            elif (*module, part) in modules:
                module = (*module, part)
            elif index > 0 and part in re.findall(DEFINITION, modules.get(module, ""), re.MULTILINE):
                return module
            else:
                # Re-exported, or by way of a module that was imported.
                known = re.findall(r"^(?:pub )?use [^;]+;", modules.get(module, ""), re.MULTILINE)
                via = next((known for known in paths("".join(known)) if known[-1] == part != known[0]), None)
                return resolve(module, via + path[index + 1 :]) if via else module if index > 0 else None
        return module

    graph = {
        module: {resolve(module, path) for path in paths(code)} - {None, module} for module, code in modules.items()
    }
    # A folder's list of its files and re-exports depends on them, but naming the folder does not.
    is_index = {module for module, code in modules.items() if not re.search(DEFINITION, code, re.MULTILINE)}
    is_index = {module for module in is_index if any(other[:-1] == module for other in modules)}
    return {module: used - is_index - {()} for module, used in graph.items()}


def breaches(modules, rows):
    row_of = {folder: index for index, row in enumerate(rows) for folder in row}
    graph = imports(modules)
    found = [
        f"{'::'.join(module)} uses {'::'.join(other)}"
        for module, used in graph.items()
        for other in used
        if other[0] != module[0]
        and row_of[other[0]] <= row_of[module[0]]
        # Only `cli`, which makes the backend, may know which one it is.
        or (other[0] == "backend" and len(other) > 2 and module[:2] != other[:2] and module[0] != "cli")
    ]
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        found.append("a circle: " + " <- ".join("::".join(module) for module in error.args[1]))
    return found


def test_every_folder_has_its_row():
    assert sorted(folder for row in layers() for folder in row) == sorted({module[0] for module in sources()})


def test_imports_run_one_way():
    assert breaches(sources(), layers()) == []


@pytest.mark.parametrize(
    ("module", "line", "expected"),
    [
        (("model", "ids"), "use crate::policy::Denial;", "model::ids uses policy::denial"),
        (("api", "links"), "fn f() { crate::pages::answer(); }", "api::links uses pages::route"),
        (("proxy", "head"), "use crate::backend::kagent;\nfn f() { kagent::new(); }", "uses backend::kagent::setup"),
        (("sharing", "admit"), "use super::authorize::{Authorization, authorize};", "a circle"),
    ],
)
def test_a_breach_is_noticed(module, line, expected):
    modules = sources()
    modules[module] += f"\n{line}\n"
    assert any(expected in breach for breach in breaches(modules, layers()))
