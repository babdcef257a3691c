import ast
from pathlib import Path

import dfrc_hil


def test_only_the_simulator_and_its_own_command_read_the_truth():
    def names(file):
        nodes = ast.walk(ast.parse(file.read_text("utf-8")))
        used = (node for node in nodes if isinstance(node, (ast.Attribute, ast.alias)))
        return {getattr(node, "attr", None) or node.name for node in used}

    root = Path(dfrc_hil.__file__).parent
    files = [file for file in root.rglob("*.py") if "simulator" not in file.relative_to(root).parts]
    readers = {file.name for file in files if names(file) & {"truth", "truth_of", "air"}}
    assert readers == {"simulate.py"}
