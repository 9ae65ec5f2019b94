"""Two contracts for import-linter, which pyproject.toml names."""

import ast
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

from importlinter import Contract, ContractCheck, output

ROOT = Path(__file__).parent.parent


class Rule(Contract):
    def check(self, graph, verbose):
        breaches = list(self.breaches(graph))
        return ContractCheck(kept=not breaches, metadata={"breaches": breaches})

    def render_broken_contract(self, check):
        for breach in check.metadata["breaches"]:
            output.print_error(breach)


class NoCircles(Rule):
    """Imports inside functions, and those for type checkers, count too."""

    def breaches(self, graph):
        imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
        try:
            TopologicalSorter(imports).prepare()
        except CycleError as error:
            yield " <- ".join(error.args[1])


class NoPrivateNames(Rule):
    def breaches(self, graph):
        for path in sorted((ROOT / "dace").rglob("*.py")):
            package = path.relative_to(ROOT / "dace").parts[0]
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("dace."):
                    private = [each.name for each in node.names if each.name.startswith("_")]
                    if private and node.module.split(".")[1] != package:
                        yield f"{path.relative_to(ROOT)}:{node.lineno} imports {private[0]}"
