"""Compute digests of the code that a result depends on, both erpflow's and other operators'."""

import contextlib
import dis
import functools
import hashlib
import importlib.util
import inspect
import re
import sys
import sysconfig
import types
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import xarray as xr
from dask.tokenize import tokenize

from erpflow.core.source import first_source_digests
from erpflow.engine.provenance import library_versions
from erpflow.ops.registry import Operator, is_built_in, operators

_NOT_COMPUTING = {"cli", "report", "plot", "display"}
_NUMERICAL_LIBRARIES = ("numpy", "scipy", "mne", "numba", "pandas")
_PLAIN = (bool, int, float, complex, str, bytes, types.NoneType, types.EllipsisType)
_CONTAINERS = (list, tuple, set, frozenset, dict)
_LOOKING_UP_TEXT = {"eval", "exec", "getattr", "globals", "query", "vars"}


@functools.cache
def code_digest() -> str:
    """Return a digest of the numerical libraries' versions, and of erpflow's source.

    The code that only shows results is left out.
    """
    source = [
        (name, content)
        for name, content in first_source_digests().items()
        if name.endswith(".py") and _NOT_COMPUTING.isdisjoint(name.split("/"))
    ]
    versions = [library_versions()[name] for name in _NUMERICAL_LIBRARIES]
    return hashlib.sha256(repr([source, versions]).encode()).hexdigest()[:40]


def operator_digest(operator: Operator) -> str:
    """Return a digest of an operator as it is now.

    For an operator of another package or of a notebook, it covers the declaring module's source,
    and every function, class and value of the user's own that the operator refers to.
    """
    parts: list[Any] = [operator.version]
    if not is_built_in(operator.function):
        with contextlib.suppress(OSError, TypeError):  # A notebook has no source file.
            parts.append(inspect.getsource(inspect.getmodule(operator.function)))  # type: ignore[arg-type]
        parts.append(_Describer(operator.function).describe(operator.function))
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:40]


class _Describer:
    """Describe an object by its content, and follow its references until they reach a library."""

    def __init__(self, start: Callable[..., Any]) -> None:
        self._package = start.__module__.partition(".")[0]
        self._seen: dict[int, tuple[int, Any]] = {}

    def describe(self, value: Any) -> Any:
        """Return nested lists of text, which differ whenever the object may behave differently."""
        if isinstance(value, _PLAIN):
            return repr(value)
        plain_type = next((kind for kind in _CONTAINERS if isinstance(value, kind)), type(value))
        if plain_type is not type(value):  # A subclass may add behaviour, as a named tuple does.
            more = [
                getattr(value, name, None) for name in ("__dict__", "default_factory", "_fields")
            ]
            return self.describe([type(value), plain_type(value), more])
        if isinstance(value, list | tuple):
            return [type(value).__name__, *map(self._describe_once, value)]
        if isinstance(value, set | frozenset):
            return sorted(repr(self.describe(item)) for item in value)
        if isinstance(value, dict):
            return [(self.describe(key), self._describe_once(item)) for key, item in value.items()]
        if isinstance(value, types.CodeType):
            shape = value.co_argcount, value.co_kwonlyargcount, value.co_exceptiontable
            names = value.co_names, value.co_varnames, value.co_freevars
            return [value.co_code, shape, names, self.describe(value.co_consts)]
        return self._describe_once(value)

    def _describe_once(self, value: Any) -> Any:
        """Describe an object the first time that it is met, and refer back to it afterwards."""
        if isinstance(value, (*_PLAIN, tuple, frozenset, types.CodeType)):
            return self.describe(value)
        if id(value) in self._seen:
            return self._seen[id(value)][0]
        self._seen[id(value)] = len(self._seen), value  # Holding it stops its id being reused.
        if isinstance(value, list | set | dict):
            return self.describe(value)
        return self._describe_object(value)

    def _describe_object(self, value: Any) -> Any:
        if isinstance(value, types.ModuleType):
            return [value.__name__, _version(value.__name__)]
        if isinstance(value, functools.partial):
            return self.describe([value.func, value.args, value.keywords])
        if isinstance(value, types.MethodType):
            return self.describe([value.__func__, value.__self__])
        if isinstance(value, property):
            return self.describe(value.fget)
        if isinstance(value, functools.cached_property):
            return self.describe(value.func)
        if isinstance(value, types.FunctionType) and self._is_own(
            value.__globals__.get("__name__")
        ):
            return self._describe_function(value)
        if not isinstance(value, type) and (inner := getattr(value, "__wrapped__", None)):
            # The function is decorated, as for caching, compiling or dispatching by type.
            return self.describe([inner, dict(getattr(value, "registry", {}))])
        if isinstance(value, type) and self._is_own(value.__module__):
            members = {
                k: v for k, v in vars(value).items() if callable(v) or not k.startswith("__")
            }
            members.pop("_abc_impl", None)
            for name in members.get("_fields", ()):  # A named tuple's getters follow from these.
                members.pop(name, None)
            return self.describe([value.__qualname__, value.__bases__, members])
        if inspect.isroutine(value) or isinstance(value, type):
            module = getattr(value, "__module__", None) or ""
            name = [module, getattr(value, "__qualname__", ""), _version(module)]
            cells = getattr(value, "__closure__", None) or ()
            return [name, self.describe([_cell_content(cell) for cell in cells])]
        if self._is_own(type(value).__module__) and hasattr(value, "__dict__"):
            return self.describe([type(value), vars(value)])
        try:
            return tokenize(value, ensure_deterministic=True)
        except Exception:  # Its content is unknown, so no earlier result may be reused.
            return uuid.uuid4().hex

    def _describe_function(self, function: types.FunctionType) -> Any:
        instructions = list(_instructions(function.__code__))
        names = {
            step.argval for step in instructions if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")
        }
        attributes = sorted({s.argval for s in instructions if s.opcode in dis.hasname})
        if _LOOKING_UP_TEXT.intersection(attributes):  # as in `table.query("rt < @LIMIT")`
            texts = (s.argval for s in instructions if s.opname == "LOAD_CONST")
            words = set(re.findall(r"\w+", " ".join(t for t in texts if isinstance(t, str))))
            names, attributes = names | words, sorted({*attributes, *words})
        used = {
            name: function.__globals__[name] for name in sorted(names & function.__globals__.keys())
        }
        cells = [_cell_content(cell) for cell in function.__closure__ or ()]
        modules = [v for v in (*used.values(), *cells) if isinstance(v, types.ModuleType)]
        # A module that is imported inside the function may not be loaded yet, so its file counts.
        imported = [_own_source(name, self._is_own) for name in _imports(function, instructions)]
        reached = [self._attributes(module, attributes) for module in modules]
        defaults = function.__defaults__, function.__kwdefaults__
        parts = [function.__code__, defaults, vars(function), cells, used, reached, imported]
        return self.describe([*parts, _registered_under(attributes)])

    def _attributes(self, module: types.ModuleType, names: list[str]) -> dict[str, Any]:
        """Return what code may reach in one of the user's modules, as in `helpers.peaks.find`."""
        found, waiting, visited = {}, [module], set()
        while waiting:
            current = waiting.pop()
            if current.__name__ in visited or not self._is_own(current.__name__):
                continue
            visited.add(current.__name__)
            members = {name: vars(current)[name] for name in names if name in vars(current)}
            found[current.__name__] = members
            waiting += [v for v in members.values() if isinstance(v, types.ModuleType)]
        return found

    def _is_own(self, module: str | None) -> bool:
        """Return whether a module is the user's: in the operator's package, or not installed."""
        top = (module or "__main__").partition(".")[0]
        if top in (self._package, "__main__"):
            return True
        if top == "erpflow" or top in sys.stdlib_module_names:
            return False
        file = Path(getattr(sys.modules.get(top), "__file__", None) or _module_file(top) or "")
        installed = {"site-packages", "dist-packages"} & set(file.parts)
        return not installed and not file.is_relative_to(sysconfig.get_path("stdlib"))


def _registered_under(names: list[str]) -> list[Any]:
    """Return the users' operators and xarray accessors that these attribute names may refer to."""
    declared = [operators()[name].function for name in names if name in operators()]
    members = (vars(kind).get(name) for name in names for kind in (xr.Dataset, xr.DataArray))
    accessors = [member._accessor for member in members if member and hasattr(member, "_accessor")]
    return [*(function for function in declared if not is_built_in(function)), *accessors]


def _instructions(code: types.CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _instructions(constant)


def _imports(function: types.FunctionType, instructions: list[dis.Instruction]) -> list[str]:
    """Return the top-level packages that a function imports in its body."""
    own = (function.__globals__.get("__package__") or "").partition(".")[0]
    names = {s.argval.partition(".")[0] for s in instructions if s.opname == "IMPORT_NAME"}
    return sorted({name if name and _module_file(name) else own for name in names} - {""})


def _own_source(package: str, is_own: Callable[[str], bool]) -> list[bytes]:
    """Return the source files of one of the user's packages, or nothing for a library."""
    if not is_own(package) or not (file := Path(_module_file(package) or "")).is_file():
        return []
    files = sorted(file.parent.rglob("*.py")) if file.name == "__init__.py" else [file]
    return [path.read_bytes() for path in files]


def _module_file(package: str) -> str | None:
    """Return the file of a top-level module without importing it."""
    try:
        spec = importlib.util.find_spec(package)
    except (ImportError, ValueError):
        return None
    return (
        (spec.origin or next(iter(spec.submodule_search_locations or ()), None)) if spec else None
    )


def _cell_content(cell: types.CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # The variable has no value yet.
        return None


def _version(module: str) -> str:
    top = sys.modules.get(module.partition(".")[0])
    return str(vars(top).get("__version__", "")) if top else ""
