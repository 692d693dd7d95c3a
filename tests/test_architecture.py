import ast
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "src/twoscale"


def test_no_check_can_see_what_is_expected():
    for folder in (
        "expr",
        "ode",
        "pde",
        "proof",
        "search",
        "dynamics",
        "reduction",
        "certificates",
        "checks",
    ):
        for path in (PACKAGE / folder).rglob("*.py"):
            nodes = ast.walk(ast.parse(path.read_text("utf-8")))
            read = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
            assert not read & {"expect", "finding", "corrected_by"}, path
