"""Divide a plan into units of work: each operator on each recording, subject or the whole study.

While the graph is built, every operator is rehearsed, which means that it is called on the lazy
data without computing. A mistake is therefore found before any sample is read.
"""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from erpflow.core.computing import NeedsSamples, rehearsal
from erpflow.core.dataset import as_text
from erpflow.core.errors import ErpflowError, KeyPath, StudyError
from erpflow.core.progress import working_on
from erpflow.io.continuous import Data, label_table
from erpflow.io.explaining import add_earlier_warnings
from erpflow.io.merge import merge
from erpflow.io.study import Input, Study
from erpflow.ops.preprocessing.select import NothingSelected, within_study
from erpflow.ops.registry import Kind, Scope, is_finished, kind_of
from erpflow.recipe.plan import DATA, Call, Plan, Step
from erpflow.recipe.sweep import SUFFIX

if TYPE_CHECKING:
    from erpflow.engine.fingerprints import Fingerprint

STUDY = "the study"


@dataclass(eq=False)
class Node:
    """Describe one unit of work.

    A node is an input, a call of an operator on its parent (and perhaps a model), or the merging of
    several parents.
    """

    name: str
    """The recording or subject that the node covers, or "the study"."""
    step: str
    """The name of the step that the node belongs to."""
    kind: Kind
    """The kind of data that the node gives."""
    subjects: frozenset[str]
    """The subjects whose data the node covers."""
    parents: tuple["Node", ...] = ()
    """The nodes whose results this node takes."""
    call: Call | None = None
    """The operator and its options, if the node is a call."""
    input: Input | None = None
    """The recording, if the node is an input."""
    preview: Data | None = None
    """The lazy result or a placeholder for it, or None if neither is known without samples."""
    preview_is_result: bool = True
    """Whether the preview is the real result, and neither a placeholder nor made from one."""
    is_cached: bool = False
    """Whether the node's result goes to the cache."""
    identity: str = ""
    """A digest of all that the preview depends on, if the graph has a fingerprint."""

    @property
    def path(self) -> KeyPath:
        """Return the keys that lead to this node's place in the recipe."""
        if self.call:
            return self.call.path
        return (DATA,) if self.step == DATA else ("steps", self.step)

    @property
    def holds_trials(self) -> bool:
        """Return whether the node's result is known to hold single trials."""
        data = self.preview
        return self.kind == "epochs" and isinstance(data, xr.Dataset) and "n_trials" not in data


@dataclass(eq=False)
class Rehearsals:
    """Keep the previews of one run for the next, in a process that runs a recipe many times."""

    previews: dict[str, tuple[Data | None, bool]] = field(default_factory=dict)
    """The preview of each node, and whether it is the real result, by the node's identity."""


@dataclass(eq=False)
class Graph:
    """Hold all the units of work of a plan."""

    plan: Plan
    """The checked recipe."""
    study: Study
    """The opened recordings."""
    labels: pd.DataFrame
    """The labels of the events or observations of all recordings, as one table."""
    stages: list[list[Node]] = field(default_factory=list)
    """The input nodes, and then the nodes of each call in order."""
    stored: dict[str, Node] = field(default_factory=dict)
    """The last node of each step that is stored, by the step's name."""
    remarks: dict[str, list[str]] = field(default_factory=lambda: {DATA: []})
    """For each step, notes on the recordings that dropped out on the way to it."""
    fingerprint: "Fingerprint | None" = None
    """The digests of the plan and the study, if unchanged work may be skipped."""
    earlier: dict[str, tuple[Data | None, bool]] | None = None
    """While the graph is built, the previews of the last run, if they are kept."""
    previews: dict[str, tuple[Data | None, bool]] = field(default_factory=dict)
    """The previews to keep for the next run."""

    def evaluate(self, node: Node, parents: Sequence[Data]) -> Data:
        """Return a node's result, by applying its operator to its parents' data or merging them."""
        labels = self.study.labels_after(parents[0].attrs, self.labels)
        with self.locate_errors(node), within_study(labels):
            if node.call:
                options = node.call.options
                if node.call.model and len(parents) > 1:
                    assert isinstance(parents[1], xr.Dataset)
                    source = replace(node.call.model, result=parents[1])
                    options = options.model_copy(update={"model": source})
                result = node.call.operator.apply(parents[0], options)
                if is_finished(node.kind) and "kind" not in result.attrs:
                    raise ErpflowError(
                        f"{node.call.operator.name} does not say what kind of result it gives.",
                        "Its author can return `erpflow.plugins.as_result(values, kind, of=data)`.",
                    )
                return result
            return merge(parents, [parent.name for parent in node.parents])

    @contextmanager
    def locate_errors(self, node: Node) -> Iterator[None]:
        """Add the node's line in the recipe to errors that are raised inside the `with` block.

        If the study has several recordings, the error also names the node's recording. The
        warnings about that recording are added, since they would otherwise never be shown.
        """
        with self.plan.locating(*node.path):
            try:
                yield
            except ErpflowError as error:
                one_of_several = node.call and node.name != STUDY and len(self.study.inputs) > 1
                is_placed = error.where or isinstance(error, StudyError)
                if one_of_several and node.name not in error.problem and not is_placed:
                    error.problem = f"{error.problem.removesuffix('.')} (in {node.name})."
                add_earlier_warnings(error, self.study.warnings_about(error))
                raise


def build_graph(
    plan: Plan,
    study: Study,
    cached: bool,
    fingerprint: "Fingerprint | None" = None,
    rehearsals: Rehearsals | None = None,
) -> Graph:
    """Divide a plan into nodes, rehearse each of them, and return the graph.

    `cached` says whether there is a lasting cache. Without one, single trials are streamed to the
    next operator, and are cached only if they are the result of a stored step. With a `fingerprint`,
    nodes that are the same as in the last of the `rehearsals` are not rehearsed again.
    """
    tables = [label_table(each.data) for each in study.inputs]
    graph = Graph(plan, study, pd.concat(tables), fingerprint=fingerprint)
    graph.earlier = rehearsals.previews if rehearsals and fingerprint else None
    last_nodes = {
        DATA: [
            Node(
                each.entry.name,
                DATA,
                kind_of(each.data),
                frozenset(as_text(table["subject"])),
                input=each,
                preview=each.data,
                identity=f"{fingerprint.study} {place}" if fingerprint else "",
            )
            for place, (each, table) in enumerate(zip(study.inputs, tables, strict=True))
        ]
    }
    graph.stages.append(last_nodes[DATA])
    source_steps = {step.source for step in plan.steps}
    with rehearsal(), working_on("Checking the recipe") as advance:
        for step in plan.steps:
            nodes = last_nodes[step.source]
            graph.remarks[step.name] = list(graph.remarks[step.source])
            for call in step.calls:
                with plan.locating(*call.path):
                    call.operator.check_kind(nodes[0].kind)
                scope = call.operator.scope_with(call.options)
                nodes = _nodes_for_call(
                    graph, step, call, _merge_for_scope(graph, step, nodes, scope, cached)
                )
                graph.stages.append(nodes)
            last_nodes[step.name] = nodes
            averages = nodes[0].kind == "epochs" and not nodes[0].holds_trials
            shown = averages or is_finished(nodes[0].kind)
            if shown or step.name not in source_steps or step.name in (plan.keys.save or ()):
                graph.stored[step.name] = _study_node(graph, step, nodes)
            advance((len(last_nodes) - 1) / len(plan.steps))
    if rehearsals:
        rehearsals.previews, graph.earlier = graph.previews, None
    _check_sections(graph)
    return graph


def _check_sections(graph: Graph) -> None:
    """Raise an error if the report lists a step that is not stored."""
    plan = graph.plan
    if plan.whole or not plan.keys.report:
        return
    steps = {step.name for step in plan.steps}
    for path, name in plan.keys.report.named_steps():
        if name in graph.stored:
            continue
        with plan.locating("report", *path):
            if name in steps:
                raise ErpflowError(
                    f"the step {name} is not stored, so the report cannot show it.",
                    f"Add it to `save`, as in `save: [{name}]`.",
                )
            swept_node = graph.stored.get(name.removesuffix(SUFFIX))
            if swept_node is None or swept_node.kind == "epochs":
                raise ErpflowError(
                    f"there is no {name}, as only a stored step that makes a test is swept.",
                    "Name the sweep of such a step.",
                )


def _study_node(graph: Graph, step: Step, nodes: list[Node]) -> Node:
    """Return the one node that holds a step's result for the whole study."""
    if nodes[0].kind == "continuous":
        with graph.plan.locating("steps", step.name):
            if graph.plan.whole:
                problem = (
                    "null studies are made of trials or averages, "
                    "and this step has continuous data."
                )
                raise ErpflowError(problem, "Put `epoch` first.")
            raise ErpflowError(
                f"the step {step.name} ends in continuous data, which is not stored or reported.",
                "Add `epoch`, or let another step read it with `from`.",
            )
    return _merge_for_scope(graph, step, nodes, "study", True)[0]


def _merge_for_scope(
    graph: Graph, step: Step, nodes: list[Node], scope: Scope, cached: bool
) -> list[Node]:
    """Merge nodes into one per subject or one for the study, as an operator's scope needs."""
    if scope == "recording":
        return nodes
    groups: dict[frozenset[str], list[Node]] = {}
    for node in nodes:
        groups.setdefault(node.subjects, []).append(node)
    everyone = frozenset().union(*groups)
    groups_overlap = sum(map(len, groups)) > len(everyone)
    if scope == "study" or groups_overlap:
        groups = {everyone: nodes}
    regrouped = []
    for subjects, members in groups.items():
        for member in members:
            is_merger = len(member.parents) > 1 and not member.call
            if (scope == "study" or len(members) > 1) and member.kind != "continuous":
                member.is_cached |= not is_merger and (cached or not member.holds_trials)
        if len(members) == 1:
            regrouped += members
            continue
        name = STUDY if len(subjects) > 1 or scope == "study" else f"subject {min(subjects)}"
        regrouped.append(Node(name, step.name, members[0].kind, subjects, tuple(members)))
        _rehearse(graph, regrouped[-1])
    return regrouped


def _nodes_for_call(graph: Graph, step: Step, call: Call, parents: list[Node]) -> list[Node]:
    """Make and rehearse a call's node for each parent, and drop those in which nothing is left."""
    operator, nodes, empty_selections = call.operator, [], []
    scope, fitted = operator.scope_with(call.options), []
    if call.model and call.model.result is None:
        fitted = [
            node
            for name, node in graph.stored.items()
            if name == call.model.name and is_finished(node.kind)
        ]
        if not fitted:
            with graph.plan.locating(*call.path, "model"):
                raise ErpflowError(
                    f"the step {call.model.name} fits no model.", "Name one that does."
                )
    for parent in parents:
        name = STUDY if scope == "study" else parent.name
        node = Node(
            name,
            step.name,
            operator.gives_with(call.options) or parent.kind,
            parent.subjects,
            (parent, *fitted),
            call,
        )
        try:
            _rehearse(graph, node)
        except NothingSelected as nothing:
            empty_selections.append(nothing)
            graph.remarks[step.name].append(f"Nothing of {name} is left after `{operator.name}`.")
            continue
        computes = not operator.is_lazy_with(call.options)
        reduces = parent.holds_trials and node.kind == "epochs" and not node.holds_trials
        node.is_cached = node.kind != "continuous" and (
            reduces or (computes and not node.holds_trials)
        )
        nodes.append(node)
    if not nodes:
        raise empty_selections[0]
    return nodes


def _rehearse(graph: Graph, node: Node) -> None:
    """Give a node its preview, which is that of the last run if nothing before it has changed."""
    if graph.fingerprint is None:
        return _make_preview(graph, node)
    call = graph.fingerprint.calls[node.call] if node.call else ""
    parts = [call, node.name, *(parent.identity for parent in node.parents)]
    node.identity = hashlib.sha256(repr(parts).encode()).hexdigest()
    if graph.earlier and node.identity in graph.earlier:
        node.preview, node.preview_is_result = graph.earlier[node.identity]
        if not is_finished(node.kind) and node.preview is not None:
            node.kind = kind_of(node.preview)
    else:
        _make_preview(graph, node)
    if graph.earlier is not None:
        graph.previews[node.identity] = node.preview, node.preview_is_result


def _make_preview(graph: Graph, node: Node) -> None:
    node.preview_is_result = all(parent.preview_is_result for parent in node.parents)
    previews = [parent.preview for parent in node.parents if parent.preview is not None]
    if len(previews) == len(node.parents) or (node.call and node.parents[0].preview is not None):
        try:
            node.preview = graph.evaluate(node, previews)
        except NeedsSamples as stop:
            node.preview, node.preview_is_result = stop.args[0], False
        if not is_finished(node.kind) and node.preview is not None:
            node.kind = kind_of(node.preview)
