"""Declare operators, and find them by name.

An operator is declared once, as a typed function with a docstring. Its validation, schema,
reference page and cache key all derive from that declaration.
"""

import functools
import inspect
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, get_type_hints

import xarray as xr
from pydantic import Field

from erpflow.core.axes import AXES, extra_axis, fold
from erpflow.core.citations import Citation
from erpflow.core.computing import NeedsSamples
from erpflow.core.dataset import MODEL_DIMS, add_remarks, standardise
from erpflow.core.errors import ErpflowError, ErpflowWarning, listing
from erpflow.core.extensions import load_all, load_built_in, load_declaring
from erpflow.core.kinds import find_kind
from erpflow.core.options import Options, options_class, validated
from erpflow.core.signatures import options_of, set_signature
from erpflow.io.continuous import Continuous, Data
from erpflow.ops.attached import link_observations, unfold_with_attachment
from erpflow.ops.coefficients import FACTORS, KEEP_FIT, PLAIN
from erpflow.ops.distortions import check_keeps_chance, distortion_warnings
from erpflow.ops.docstrings import help_text, option_meanings, sections
from erpflow.ops.inference.class_imbalance import with_imbalance_remarks
from erpflow.ops.label_advice import add_advice_on_label
from erpflow.ops.measured_waves import KEEP_VALUES, without_measured_waves
from erpflow.ops.pending import warn_on_own_compute
from erpflow.ops.spectral import check_takes_spectral

Scope = Literal["recording", "subject", "study"]
"""The scope is the part of a study that an operator must see at once.

The engine computes and caches each such part separately.
"""
Kind = str
"""A kind names what passes between operators.

It is `continuous`, `epochs`, `test`, a finished `result`, or the name of a declared kind of result
that another operator takes.
"""

_registered: dict[str, "Operator"] = {}
_RENAMED_KINDS = {"field": "rft"}  # Other packages may use the first release's name.
# These attributes outlive any operator.
_RECORDS = ("removed_by", "distorted", "event_steps", "ica_components", "filters")
_DESCRIPTIONS = {
    "continuous": "continuous recordings",
    "epochs": "trials or averages",
    "test": "the result of a test",
    "result": "a finished result",
}
_REMEDIES = {
    "continuous": "The data is already cut; `select` can narrow it.",
    "epochs": "Put it after `epoch` and before any test.",
    "test": "Put it directly after a test, such as `ttest`.",
}


def describe_kind(kind: Kind) -> str:
    """Return a kind in words, for messages and the reference."""
    return _DESCRIPTIONS.get(kind, f"the result of `{kind}`")


def is_finished(kind: Kind) -> bool:
    """Return whether data of this kind is a result of its own, and neither a signal nor a test."""
    return kind not in ("continuous", "epochs", "test")


def has_attachments(kind: Kind) -> bool:
    """Return whether data of this kind hands more to the next operator than is stored."""
    return kind not in ("continuous", "epochs", "result")


@dataclass(frozen=True, eq=False)
class Operator:
    """This class holds an operator's function and what `operator` declared about it.

    A field that may be callable is then a function of the validated options.
    """

    function: Callable[..., Any]
    """This is the function as it was written, without validation."""
    takes: tuple[Kind, ...]
    """These are the kinds of data that it accepts."""
    gives: Kind | Callable[[Any], Kind] | None
    """This is the kind of its result, or None if that is the kind of its input."""
    scope: Scope | Callable[[Any], Scope]
    """This says whether it must see one recording, one subject or the whole study at once."""
    lazy: bool | Callable[[Any], bool]
    """If False, it computes when it is called."""
    version: int
    """Raising the version keeps its cached results from being reused."""
    sees_labels: bool | Callable[[Any], bool]
    """If True, its result may depend on the labels, so `calibrate` relabels before it."""
    cites: Sequence[Citation] | Callable[[Any], Sequence[Citation]]
    """The methods text cites these works for it."""
    pointwise: bool = False
    """If True, it takes data with one more axis, which is folded into the channels for it."""
    sees_axis: bool = False
    """If True, it takes data with one more axis as it is."""

    @property
    def name(self) -> str:
        """Return the operator's name, which is that of its function."""
        return self.function.__name__

    @property
    def text(self) -> str:
        """Return the opening text of the docstring, without its sections."""
        return sections(self.function)["Summary"]

    @functools.cached_property
    def options(self) -> type[Options]:
        """Return the class that validates the options, built from the function's signature."""
        meanings = option_meanings(self.function)
        hints = get_type_hints(self.function, include_extras=True)
        fields: dict[str, Any] = {
            p.name: (
                hints[p.name],
                Field(... if p.default is p.empty else p.default, description=meanings.get(p.name)),
            )
            for p in list(inspect.signature(self.function).parameters.values())[1:]
        }
        with warnings.catch_warnings():  # An option may be called `validate`.
            warnings.filterwarnings("ignore", ".*shadows an attribute in parent")
            return options_class(self.name, self.text, **fields)

    def scope_with(self, options: Options) -> Scope:
        """Return the operator's scope with these options."""
        return self.scope(options) if callable(self.scope) else self.scope

    def gives_with(self, options: Options) -> Kind | None:
        """Return the kind of its result with these options, or None if it is that of the input."""
        kind = self.gives(options) if callable(self.gives) else self.gives
        return kind and _RENAMED_KINDS.get(kind, kind)

    def is_lazy_with(self, options: Options) -> bool:
        """Return whether the operator is lazy with these options."""
        return self.lazy(options) if callable(self.lazy) else self.lazy

    def sees_labels_with(self, options: Options) -> bool:
        """Return whether its result may depend on the labels with these options."""
        return self.sees_labels(options) if callable(self.sees_labels) else self.sees_labels

    def check_kind(self, kind: Kind) -> None:
        """Refuse data of a kind that the operator does not take."""
        if kind in self.takes or ("result" in self.takes and is_finished(kind)):
            return
        needed = self.takes[0]
        raise ErpflowError(
            f"{self.name} needs {describe_kind(needed)}, but is given {describe_kind(kind)}.",
            _REMEDIES.get(
                needed, f"Put it directly after the operator that gives {describe_kind(needed)}."
            ),
        )

    def check_axis(self, data: Any) -> None:
        """Refuse a signal or a test with one more axis, unless the operator takes that."""
        if self.pointwise or self.sees_axis or (name := extra_axis(data)) is None:
            return
        able = sorted(n for n, op in operators().items() if op.pointwise or op.sees_axis)
        raise ErpflowError(
            f"{self.name} cannot take data that has an axis of {AXES[name].plural}.",
            f"Put `{self.name}` before the operator that adds this axis, or first average over a "
            f"range of the axis with `measure`. These operators take it: {listing(able, 30)}.",
        )

    def _run(self, data: Any, options: Options) -> Any:
        """Call the function. For a pointwise operator, any extra axis is folded meanwhile."""
        if not (self.pointwise and extra_axis(data)):
            return self.function(data, **dict(options))
        try:
            return unfold_with_attachment(self.function(fold(data), **dict(options)))
        except NeedsSamples as stop:
            if stop.args[0] is None:
                raise
            raise NeedsSamples(unfold_with_attachment(stop.args[0])) from None

    def apply(self, data: Any, options: Options) -> Data:
        """Run the operator with validated options, and return its result with its citations.

        If the operator adds no sentence to the history, one that lists its options is added.
        """
        kind = kind_of(data)
        if is_finished(kind) and "signal" in data and "epochs" in self.takes:
            kind = "epochs"  # Another package's result may hold a signal too.
        self.check_kind(kind)
        if kind == "epochs" and isinstance(data, xr.Dataset):
            check_takes_spectral(data, self.name, dict(options))
        if not is_finished(kind):
            self.check_axis(data)
        if kind == "epochs":
            data = standardise(data)
            check_keeps_chance(data, self.name, dict(options))
            if "coefficient" in data.dims:
                data = data.drop_dims(MODEL_DIMS, errors="ignore")
            if PLAIN in data and self.name not in KEEP_FIT:
                data = data.drop_vars([PLAIN, FACTORS], errors="ignore")
            if self.name not in KEEP_VALUES and self.gives_with(options) != "test":
                data = without_measured_waves(data)
        try:
            result = self._run(data, options)
        except ErpflowError as error:
            add_advice_on_label(data, error)
            raise
        link_observations(result, data)
        if result.attrs.get("history", []) in ([], data.attrs.get("history")):
            settings = listing(f"{k}: {v}" for k, v in options.model_dump(mode="json").items())
            inherited = result.assign_attrs(data.attrs | result.attrs)
            result = add_history(inherited, f"Applied {self.name} (options: {settings}).")
        records = {k: data.attrs[k] for k in _RECORDS if k in data.attrs and k not in result.attrs}
        result = result.assign_attrs(records) if records else result
        if texts := distortion_warnings(data, self.name, dict(options)):
            result = result.assign_attrs(add_remarks(result.attrs, warnings=texts))
        if kind == "epochs" and self.gives_with(options) not in (None, "epochs"):
            result = with_imbalance_remarks(result, data)
        if (self.gives_with(options) or kind) == "epochs" and kind_of(result) != "epochs":
            result = result.assign_attrs(kind="signal")  # It had inherited its input's kind.
        return _add_citations(result, self.cites(options) if callable(self.cites) else self.cites)

    @functools.cached_property
    def call(self) -> Callable[..., Any]:
        """Return the function that users call, which validates options and issues new warnings."""

        @functools.wraps(self.function)
        def call(data: Any, /, **options: Any) -> Data:
            result = self.apply(data, validated(self.options, options))
            for text in result.attrs.get("warnings", ()):
                if text not in data.attrs.get("warnings", ()):
                    warnings.warn(text, ErpflowWarning, stacklevel=2)
            return result if isinstance(result, Continuous) else warn_on_own_compute(result)

        return call

    @functools.cached_property
    def documented(self) -> Callable[..., Any]:
        """Return `call`, with the signature and the docstring that `help` shows."""
        options = options_of(self.options)
        data = next(iter(inspect.signature(self.function).parameters))
        self.call.__doc__ = help_text(self.function, self.takes, self.gives is None, options)
        first = inspect.Parameter(data, inspect.Parameter.POSITIONAL_ONLY)
        set_signature(self.call, [first, *(option.parameter for option in options)])
        return self.call


def operator(
    *,
    takes: tuple[Kind, ...] = ("epochs",),
    gives: Kind | Callable[[Any], Kind] | None = None,
    scope: Scope | Callable[[Any], Scope] = "study",
    lazy: bool | Callable[[Any], bool] = True,
    version: int = 1,
    sees_labels: bool | Callable[[Any], bool] = True,
    cites: Sequence[Citation] | Callable[[Any], Sequence[Citation]] = (),
    pointwise: bool = False,
    sees_axis: bool = False,
) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Declare an operator: a function of the data and of typed, keyword-only options.

    `gives`, `scope`, `lazy`, `sees_labels` and `cites` may also be functions of the options.

    Parameters
    ----------
    takes : tuple of str
        The kinds of data that the operator accepts.
    gives : str, optional
        The kind of its result, if that differs from the kind of its input.
    scope : "recording", "subject" or "study"
        What it must see at once.
    lazy : bool
        False if it computes when it is called.
    version : int
        Raise this to keep its cached results from being reused.
    sees_labels : bool
        Whether its result may depend on the labels. `calibrate` relabels the data before the
        first operator that sees them.
    cites : sequence of Citation
        The works that the methods text cites for it.
    pointwise : bool
        True if it treats every channel on its own. It then takes a signal with one more axis, such
        as `frequency`, and is given each value of that axis as one more channel.
    sees_axis : bool
        True if it deals with that axis itself. Without either argument, such data is refused.

    Returns
    -------
    function
        A decorator that registers the operator and returns the function that users call.
    """

    def declare(function: Callable[..., Any]) -> Callable[..., Any]:
        if not is_built_in(function):
            load_built_in()  # Another package must not take a built-in operator's name first.
        kinds = tuple(_RENAMED_KINDS.get(kind, kind) for kind in takes)
        declared = Operator(
            function, kinds, gives, scope, lazy, version, sees_labels, cites, pointwise, sees_axis
        )
        owner = _registered.get(declared.name, declared).function.__module__
        if owner != function.__module__:
            raise ErpflowError(
                f"{function.__module__} declares the operator {declared.name}, as {owner} does.",
                "Rename it, or uninstall one of the packages.",
            )
        _registered[declared.name] = declared
        return declared.call

    return declare


def operators() -> Mapping[str, Operator]:
    """Return all operators by name, with those of the entry-point group `erpflow.operators`."""
    load_all()
    return _registered


def find_operator(name: str) -> Operator | None:
    """Return the operator of this name. Others are imported only if erpflow has no such one."""
    load_declaring("operator", name)
    return _registered.get(name) or operators().get(name)


def is_built_in(function: Callable[..., Any]) -> bool:
    """Return whether a function is part of erpflow."""
    return function.__module__.partition(".")[0] == "erpflow"


def kind_of(data: Any) -> Kind:
    """Return the kind of the data. Its attribute `kind` counts before its variables' names."""
    if isinstance(data, Continuous):
        return "continuous"
    variables = getattr(data, "data_vars", ())
    stated = data.attrs.get("kind") if variables else None
    if declared := find_kind(stated):
        return "epochs" if declared.name == "signal" else declared.name
    if "statistic" in variables:
        return "test"
    return "result" if stated is not None and "signal" not in variables else "epochs"


def add_history(data: Any, sentence: str, **remarks: list[str]) -> Any:
    """Return the data with a sentence added to its history, and with any `notes` or `warnings`."""
    return data.assign_attrs(add_remarks(data.attrs, history=[sentence], **remarks))


told = add_history  # This is its name in the first release.


def _add_citations(data: Any, works: Sequence[Citation]) -> Any:
    """Cite the works at the end of the first sentence of the history's last entry."""
    if not works:
        return data
    *before, last = data.attrs["history"]
    names = "; ".join(dict.fromkeys(work.short for work in works))
    first, rest = re.fullmatch(r"(.*?)(\.? ?|\. [A-Z\d].*)", last, re.DOTALL).groups()  # type: ignore[union-attr]
    attrs = add_remarks(data.attrs, references=[work.stored() for work in works])
    return data.assign_attrs(attrs | {"history": [*before, f"{first} ({names}){rest}"]})
