import ast

from tests.support import ROOT

LAYERS = ["streams", "cells", "values", "tables"]


def test_each_layer_knows_only_those_before_it():
    used = set()
    for layer in LAYERS:
        for path in (ROOT / "rkpipe/readers" / layer).glob("*.py"):
            nodes = ast.walk(ast.parse(path.read_bytes()))
            names = [node.module.split(".") for node in nodes if isinstance(node, ast.ImportFrom)]
            used |= {(layer, *name[1:3]) for name in names if name[0] == "rkpipe"}
    shared = {"arrays", "console", "errors", "jit", "notices"}
    assert {own[1] for own in used} == {"readers", *shared}
    pairs = {(own[0], own[2]) for own in used if own[1] == "readers"}
    assert ("tables", "values") in pairs
    assert [(a, b) for a, b in pairs if LAYERS.index(b) > LAYERS.index(a)] == []
