"""Describe what a result depends on, as a cache key and as a list that can explain a cache miss."""

import hashlib
import json
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from erpflow.core.errors import listing
from erpflow.engine.code_digests import code_digest, operator_digest
from erpflow.engine.graph import Node
from erpflow.io.continuous import Continuous, Data
from erpflow.io.sources import FileOrigin
from erpflow.io.study import Input
from erpflow.ops.registry import Operator
from erpflow.recipe.plan import Call

_CODE = "the code"
_READING = "the reading of "


def digest(content: Any) -> str:
    """Return 40 hexadecimal digits of the SHA-256 of `content`, which is first written as JSON."""
    text = json.dumps(content, default=lambda value: np.asarray(value).tolist())
    return hashlib.sha256(text.encode()).hexdigest()[:40]


class Keys:
    """Compute the cache keys of a graph's nodes, given the checksums of the input files."""

    def __init__(self, checksums: Mapping[Path, str]) -> None:
        self._checksums = checksums
        self._keys: dict[Node, str] = {}
        self._own: dict[Node, dict[str, str]] = {}
        # The digests are kept for one run only, because a notebook may change between runs.
        self._operator_digest = cache(operator_digest)

    def key(self, node: Node) -> str:
        """Return a node's cache key, which covers its own dependencies and its parents' keys."""
        if node not in self._keys:
            parents = [self.key(parent) for parent in node.parents]
            self._keys[node] = digest([parents, self._own_dependencies(node)])
        return self._keys[node]

    def dependencies(self, node: Node) -> dict[str, str]:
        """Return a digest of each thing that the node depends on, under a name that users know."""
        found: dict[str, str] = {}
        for parent in node.parents:
            found |= self.dependencies(parent)
        own = self._own_dependencies(node)
        return found | {k: digest([found[k], v]) if k in found else v for k, v in own.items()}

    def _own_dependencies(self, node: Node) -> dict[str, str]:
        if node not in self._own:
            own = self._input_dependencies(node.input) if node.input else {}
            if node.call:
                own |= call_dependencies(node.call, self._operator_digest)
            self._own[node] = own
        return self._own[node]

    def _input_dependencies(self, each: Input) -> dict[str, str]:
        name, origin = each.entry.name, each.entry.origin
        if isinstance(origin, FileOrigin):
            content = [[self._checksums[path] for path in origin.files], repr(origin.options)]
        else:
            content = [origin.identity]
        return {
            _CODE: code_digest(),
            name: digest(content),
            _READING + name: digest([each.reading, labels_of(each.data)]),
        }


def call_dependencies(
    call: Call, digest_of: Callable[[Operator], str] = operator_digest
) -> dict[str, str]:
    """Return a digest of a call's operator and of each option, under names that users know."""
    name = call.operator.name
    own = {f"the operator {name}": digest_of(call.operator)}
    own |= {f"{name}'s {k}": digest(v) for k, v in call.settings().items()}
    files = ((k, v) for k, v in call.options if hasattr(v, "fingerprint"))
    own |= {f"the content of {name}'s {k}": v.fingerprint for k, v in files}
    if call.model and (stored := call.model.result) is not None:
        own["the stored model"] = digest({str(k): v.values for k, v in stored.variables.items()})
    return own


def labels_of(data: Data) -> Any:
    """Return everything but the samples, which reflects every option and table used in reading."""
    if isinstance(data, Continuous):
        (recording,) = data.recordings
        events = recording.events
        columns = {name: events[name].to_numpy() for name in events}
        parts = [events.index.to_numpy(), recording.labels, recording.starts, recording.bad_spans]
        return [data.attrs, columns, parts, vars(recording.channels)]
    known = {str(name): v.values for name, v in data.variables.items() if name != "signal"}
    return [data.attrs, known]


def explain_miss(before: Mapping[str, str] | None, now: Mapping[str, str]) -> str:
    """Say why a result has to be computed, given what it depended on the last time."""
    if before is None:
        return "it was not computed before"
    changed = [name for name in now if name in before and before[name] != now[name]]
    if _CODE in changed:
        return "erpflow or a library changed"
    added, removed = [n for n in now if n not in before], [n for n in before if n not in now]
    reasons = [
        f"{listing(_without_implied(names), 3)} {verb}"
        for names, verb in ((changed, "changed"), (added, "added"), (removed, "removed"))
        if names
    ]
    return "; ".join(reasons) or "its cache entry was pruned or damaged, or its run was cut short"


def _without_implied(names: list[str]) -> list[str]:
    """Leave out "the reading of" a file if the file itself is listed, which implies it."""
    implied = {_READING + name for name in names}
    return [name for name in names if name not in implied]
