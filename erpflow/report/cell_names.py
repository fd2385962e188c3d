"""Find the names that cells leave in the kernel, and those that they take from earlier cells."""

import ast
import re
from collections.abc import Iterable

# With these, code can reach names that it does not spell out, or the outputs of earlier cells.
_UNSEEN = re.compile(r"globals|locals|vars|dir|eval|exec|get_ipython|In|Out|__main__|_+i*h?\d*|_oh")
_ALWAYS_IMPORTED = {"display", "erpflow", "plot", "blocks", "figures", "listings"}


def names_left(sources: Iterable[str]) -> set[str]:
    """Return every name to which these cells may give a value, except for the overview's imports."""
    nodes = [node for source in sources for node in ast.walk(ast.parse(source))]
    names = {n.id for n in nodes if isinstance(n, ast.Name) and not isinstance(n.ctx, ast.Load)}
    names |= {n.name for n in nodes if isinstance(n, ast.FunctionDef | ast.ClassDef)}
    imported = {(n.asname or n.name).partition(".")[0] for n in nodes if isinstance(n, ast.alias)}
    return names | imported - _ALWAYS_IMPORTED


def names_taken(sources: Iterable[str]) -> set[str] | None:
    """Return the names that these cells may use before they set them, or None if it is unclear."""
    sources = list(sources)
    try:
        statements = [statement for source in sources for statement in ast.parse(source).body]
    except SyntaxError:  # A cell has one of IPython's commands.
        return None
    taken = _taken(statements, set())
    is_unclear = any(map(_UNSEEN.fullmatch, taken)) or any("__main__" in s for s in sources)
    return None if is_unclear else taken


def _taken(statements: list[ast.stmt], known: set[str]) -> set[str]:
    """Return the names that a block may use before it sets them. `known` ones are surely set."""
    taken, known = set(), set(known)
    for one in statements:
        if isinstance(one, ast.For):
            taken |= (_used(one.iter) | _used(one.target)) - known
            taken |= _taken(one.body, known | _set(one.target)) | _taken(one.orelse, known)
        elif isinstance(one, ast.If):
            taken |= _used(one.test) - known | _taken(one.body, known) | _taken(one.orelse, known)
        else:
            taken |= _used(one) - known
        if isinstance(one, ast.Assign):
            known.update(*map(_set, one.targets))
        elif isinstance(one, ast.Import | ast.ImportFrom):
            known.update((each.asname or each.name).partition(".")[0] for each in one.names)
    return taken


def _used(node: ast.AST) -> set[str]:
    inner = list(ast.walk(node))
    changed = [n.target for n in inner if isinstance(n, ast.AugAssign)]
    names = (n for n in inner if isinstance(n, ast.Name))
    return {n.id for n in names if not isinstance(n.ctx, ast.Store) or n in changed}


def _set(target: ast.AST) -> set[str]:
    if isinstance(target, ast.Tuple | ast.List):
        return {name for each in target.elts for name in _set(each)}
    return {target.id} if isinstance(target, ast.Name) else set()
