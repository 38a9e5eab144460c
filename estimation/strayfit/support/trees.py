"""Arrays that are nested in named tuples and lists. Anything else in such a tree is a constant."""

from collections.abc import Callable
from typing import TypeVar, cast

import numpy as np

from strayfit.support.arrays import Array

Tree = TypeVar("Tree")


def _visit(node: object, path: str, change: Callable[[str, Array], Array]) -> object:
    if isinstance(node, np.ndarray):
        return change(path.removeprefix("."), node)
    if isinstance(node, list):
        return [_visit(part, f"{path}.{place}", change) for place, part in enumerate(node)]
    if isinstance(node, tuple) and hasattr(node, "_asdict") and hasattr(node, "_replace"):
        parts = node._asdict().items()
        changed = {name: _visit(part, f"{path}.{name}", change) for name, part in parts}
        return node._replace(**changed)
    return node


def taken(tree: Tree, draws: slice | np.ndarray) -> Tree:
    """These draws of a tree whose every array has a leading axis of draws."""
    return cast(Tree, _visit(tree, "", lambda _, array: array[draws]))


def flattened(tree: object) -> dict[str, Array]:
    """Every array under its dotted path, such as "fishery.catch"."""
    arrays: dict[str, Array] = {}
    _visit(tree, "", arrays.setdefault)
    return arrays


def filled(tree: Tree, arrays: dict[str, Array]) -> Tree:
    """The same tree, holding the arrays that these dotted paths name."""
    return cast(Tree, _visit(tree, "", lambda path, _: arrays[path]))
