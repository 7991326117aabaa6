"""No stage imports a later one."""

import ast
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "localko"
FLOW = [
    "version arrays errors files limits seeds cluster parallel",
    "data",
    "samplers",
    "regions",
    "statistics",
    "thresholds diagnostics",
    "result",
    "storage report",
    "options plan record filter simulate",
    "estimator calibration planting commands cli r __init__ __main__",
]
RANK = {name: rank for rank, names in enumerate(FLOW) for name in names.split()}
# A result offers to save and show itself, and a bare R function is wrapped at the door.
LATE = {("result", "storage"), ("result", "report"), ("options", "r")}


def imported_parts(file):
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("localko"):
            for alias in node.names:
                yield f"{node.module}.{alias.name}".split(".")[1]


def test_imports_follow_the_flow():
    against = set()
    for file in PACKAGE.rglob("*.py"):
        own = file.relative_to(PACKAGE).parts[0].removesuffix(".py")
        against |= {(own, part) for part in imported_parts(file) if RANK[part] > RANK[own]}
    assert against == LATE
