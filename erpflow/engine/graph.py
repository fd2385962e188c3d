"""A plan as units of work: each operator on each recording, subject, or the whole study.

Building the graph rehearses every operator on the lazy data, so that a mistake surfaces before
any sample is read.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import pandas as pd
import xarray as xr

from erpflow.core.computing import NeedsSamples, rehearsal
from erpflow.core.dataset import as_text
from erpflow.core.errors import ErpflowError, KeyPath
from erpflow.core.progress import working_on
from erpflow.io.continuous import Data, label_table
from erpflow.io.merge import merge
from erpflow.io.study import Input, Study
from erpflow.ops.preprocessing.select import NothingSelected, within_study
from erpflow.ops.registry import Kind, Scope, is_finished, kind_of
from erpflow.recipe.plan import DATA, Call, Plan, Step
from erpflow.recipe.sweep import SUFFIX

STUDY = "the study"


@dataclass(eq=False)
class Node:
    """An input, an operator's call on its parent (and a model), or the merger of several parents."""

    name: str
    step: str
    kind: Kind
    subjects: frozenset[str]
    parents: tuple["Node", ...] = ()
    call: Call | None = None
    input: Input | None = None
    preview: Data | None = None
    """Its lazy result, unless that takes samples to find."""
    final: bool = True
    """Whether the preview is the result, and not a stand-in for it or made from one."""
    kept: bool = False
    """Whether its result goes to the cache."""

    @property
    def path(self) -> KeyPath:
        if self.call:
            return self.call.path
        return (DATA,) if self.step == DATA else ("steps", self.step)

    @property
    def holds_trials(self) -> bool:
        data = self.preview
        return self.kind == "epochs" and isinstance(data, xr.Dataset) and "n_trials" not in data


@dataclass(eq=False)
class Graph:
    plan: Plan
    study: Study
    labels: pd.DataFrame
    stages: list[list[Node]] = field(default_factory=list)
    """The nodes of each call, in order."""
    stored: dict[str, Node] = field(default_factory=dict)
    remarks: dict[str, list[str]] = field(default_factory=lambda: {DATA: []})
    """For each step, the recordings that dropped out on the way to it."""

    def evaluate(self, node: Node, parents: Sequence[Data]) -> Data:
        with self.blaming(node), within_study(self.labels):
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
    def blaming(self, node: Node) -> Iterator[None]:
        """Errors gain the node's line in the recipe and, among several, its recording."""
        with self.plan.locating(*node.path):
            try:
                yield
            except ErpflowError as error:
                one_of_several = node.call and node.name != STUDY and len(self.study.inputs) > 1
                if one_of_several and node.name not in error.problem and not error.where:
                    error.problem = f"{error.problem.removesuffix('.')} (in {node.name})."
                raise


def build_graph(plan: Plan, study: Study, cached: bool) -> Graph:
    """Without a lasting cache, single trials are streamed onward and never written down."""
    tables = [label_table(each.data) for each in study.inputs]
    graph = Graph(plan, study, pd.concat(tables))
    ends = {
        DATA: [
            Node(
                each.entry.name,
                DATA,
                kind_of(each.data),
                frozenset(as_text(table["subject"])),
                input=each,
                preview=each.data,
            )
            for each, table in zip(study.inputs, tables, strict=True)
        ]
    }
    graph.stages.append(ends[DATA])
    read = {step.source for step in plan.steps}
    with rehearsal(), working_on("Checking the recipe") as advance:
        for step in plan.steps:
            nodes = ends[step.source]
            graph.remarks[step.name] = list(graph.remarks[step.source])
            for call in step.calls:
                with plan.locating(*call.path):
                    call.operator.check_kind(nodes[0].kind)
                scope = call.operator.scope_with(call.options)
                nodes = _called(graph, step, call, _regrouped(graph, step, nodes, scope, cached))
                graph.stages.append(nodes)
            ends[step.name] = nodes
            averages = nodes[0].kind == "epochs" and not nodes[0].holds_trials
            shown = averages or is_finished(nodes[0].kind)
            if shown or step.name not in read or step.name in (plan.keys.save or ()):
                graph.stored[step.name] = _whole(graph, step, nodes)
            advance((len(ends) - 1) / len(plan.steps))
    _check_sections(graph)
    return graph


def _check_sections(graph: Graph) -> None:
    """The report can show only what is stored."""
    plan = graph.plan
    if plan.whole or not plan.keys.report:
        return
    steps = {step.name for step in plan.steps}
    for place, section in plan.keys.report.listed():
        if (name := section.step) is None or name in graph.stored:
            continue
        with plan.locating("report", "sections", place, "step"):
            if name in steps:
                raise ErpflowError(
                    f"the step {name} is not stored, so the report cannot show it.",
                    f"Add it to `save`, as in `save: [{name}]`.",
                )
            swept = graph.stored.get(name.removesuffix(SUFFIX))
            if swept is None or swept.kind == "epochs":
                raise ErpflowError(
                    f"there is no {name}, as only a stored step that makes a test is swept.",
                    "Name the sweep of such a step.",
                )


def _whole(graph: Graph, step: Step, nodes: list[Node]) -> Node:
    if nodes[0].kind == "continuous":
        with graph.plan.locating("steps", step.name):
            if graph.plan.whole:
                problem = "null studies are made of trials or averages, and this step has continuous data."
                raise ErpflowError(problem, "Put `epoch` first.")
            raise ErpflowError(
                f"the step {step.name} ends in continuous data, which is not stored or reported.",
                "Add `epoch`, or let another step read it with `from`.",
            )
    return _regrouped(graph, step, nodes, "study", True)[0]


def _regrouped(
    graph: Graph, step: Step, nodes: list[Node], scope: Scope, cached: bool
) -> list[Node]:
    if scope == "recording":
        return nodes
    groups: dict[frozenset[str], list[Node]] = {}
    for node in nodes:
        groups.setdefault(node.subjects, []).append(node)
    everyone = frozenset().union(*groups)
    if scope == "study" or sum(map(len, groups)) > len(everyone):  # a subject in two groups
        groups = {everyone: nodes}
    regrouped = []
    for subjects, members in groups.items():
        for member in members:
            is_merger = len(member.parents) > 1 and not member.call
            if (scope == "study" or len(members) > 1) and member.kind != "continuous":
                member.kept |= not is_merger and (cached or not member.holds_trials)
        if len(members) == 1:
            regrouped += members
            continue
        name = STUDY if len(subjects) > 1 or scope == "study" else f"subject {min(subjects)}"
        regrouped.append(Node(name, step.name, members[0].kind, subjects, tuple(members)))
        _rehearse(graph, regrouped[-1])
    return regrouped


def _called(graph: Graph, step: Step, call: Call, parents: list[Node]) -> list[Node]:
    operator, nodes, emptied = call.operator, [], []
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
            emptied.append(nothing)
            graph.remarks[step.name].append(f"Nothing of {name} is left after `{operator.name}`.")
            continue
        computes = not operator.is_lazy_with(call.options)
        reduces = parent.holds_trials and node.kind == "epochs" and not node.holds_trials
        node.kept = node.kind != "continuous" and (reduces or (computes and not node.holds_trials))
        nodes.append(node)
    if not nodes:
        raise emptied[0]
    return nodes


def _rehearse(graph: Graph, node: Node) -> None:
    node.final = all(parent.final for parent in node.parents)
    previews = [parent.preview for parent in node.parents if parent.preview is not None]
    if len(previews) == len(node.parents) or (node.call and node.parents[0].preview is not None):
        try:
            node.preview = graph.evaluate(node, previews)
        except NeedsSamples as stop:
            node.preview, node.final = stop.args[0], False
        if not is_finished(node.kind) and node.preview is not None:
            node.kind = kind_of(node.preview)
