"""Estimate the false-positive rate of a step, and its power to find a planted effect.

A *null study* is a copy of the real data that is relabelled at random, so that it has no effect. To
estimate power, a known effect is added to (planted in) null studies.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any, Self

import numpy as np
import xarray as xr
from pydantic import Field, model_validator
from scipy import special

from erpflow.analyses.robustness.null_studies import Effect, Relabelling, subsample
from erpflow.analyses.robustness.sweep_tables import finding_coords
from erpflow.core.computing import compute_small_variables
from erpflow.core.dataset import label_values, standardise
from erpflow.core.errors import ErpflowError, counted, listing, suggest
from erpflow.core.kinds import kind_of_result
from erpflow.core.options import Options
from erpflow.core.progress import send_progress_to, working_on
from erpflow.core.resources import resources
from erpflow.engine.evidence import findings_of
from erpflow.io.study import open_study
from erpflow.plugins import (
    Amplitude,
    Continuous,
    Finding,
    Label,
    OneOrMore,
    Positive,
    Time,
    compute,
)
from erpflow.recipe.plan import DATA, Call, Plan, Step

_REAL_EFFECT_NOTE = (
    "Shuffling turns any real effect into noise, so the power of a study without one would be a "
    "little higher."
)


class Settings(Options):
    """These are the options of `erpflow calibrate`."""

    studies: Positive = 500
    """This many null studies are made to estimate the false-positive rate."""
    resamples: Positive | None = None
    """Each study uses this many resamples. By default, it uses the step's own number, but no more
    than about 10 / alpha or 199, whichever is larger.
    """
    effect: OneOrMore[Amplitude] | None = None
    """An effect of each of these sizes, such as `2 uV`, is planted to estimate power."""
    time: Time | None = None
    """The planted effect has its peak at this time."""
    width: Annotated[Time, Field(gt=0)] = 0.1
    """The planted effect has this width at half of its height."""
    channels: OneOrMore[Label] | None = None
    """The effect is planted on these channels. They must be given unless the data has only one."""
    where: Annotated[dict[Label, Label], Field(min_length=1, max_length=1)] | None = None
    """The effect is planted in the observations with this label and value, such as `{condition:
    target}`. By default, it is planted in the first level of the contrast.
    """
    subjects: OneOrMore[Positive] | None = None
    """Power is estimated for each of these numbers of subjects."""
    trials: OneOrMore[Positive] | None = None
    """Power is estimated for each of these numbers of trials per subject and condition. Give either
    `trials` or `subjects`.
    """
    power_studies: Positive = 100
    """This many studies estimate the power for each effect size and sample size."""

    @model_validator(mode="after")
    def _check_complete(self) -> Self:
        given = [
            n
            for n in ("time", "channels", "where", "subjects", "trials")
            if getattr(self, n) is not None
        ]
        if given and not self.effect:
            raise ErpflowError(
                f"{given[0]} is given, but no effect.", "Give one, like 2 uV.", "effect"
            )
        if self.effect and self.time is None:
            raise ErpflowError("the effect has no time.", "Give its peak, like 400 ms.", "time")
        if self.subjects and self.trials:
            raise ErpflowError("both subjects and trials are given.", "Keep one.", "trials")
        return self


@dataclass(frozen=True, eq=False)
class Calibration:
    """A calibration repeats the part of a step that depends on the labels, in many null studies.

    The operators of the step are split before the first one that uses the labels. The operators
    before the split run only once.
    """

    upstream: Plan
    """This plan computes the data that the first repeated operator gets."""
    step: str
    """This is the name of the step that is calibrated."""
    rerun: list[Call]
    """These operator calls are repeated in every study."""
    settings: Settings
    """The settings say how many studies to make, and which effect to plant."""

    @classmethod
    def of(cls, plan: Plan, step: str, settings: Settings) -> "Calibration":
        """Check that a step of `plan` can be calibrated, and split its operators into the two
        parts.
        """
        steps, calls, name = {each.name: each for each in plan.steps}, list[Call](), step
        if step not in steps:
            raise ErpflowError(f"there is no step {step!r}.", suggest(step, steps))
        while name != DATA:
            calls, name = steps[name].calls + calls, steps[name].source
        if not calls or calls[-1].operator.gives_with(calls[-1].options) in (None, "epochs"):
            raise ErpflowError(
                f"the step {step} makes no test.", "Name one that ends in a test or in `correct`."
            )
        for call in calls:
            if call.model and call.model.result is None:
                with plan.locating(*call.path, "model"):
                    raise ErpflowError(
                        "the model comes from another step, which has seen the real labels.",
                        "Calibrate that step, or apply a model that was stored from other data.",
                    )
        cut = _first_call_on_epochs(plan, calls)
        while cut < len(calls) - 1 and not calls[cut].operator.sees_labels_with(calls[cut].options):
            cut += 1
        keys = plan.keys.model_copy(
            update={"save": None, "title": f"Calibration of {step}: {plan.title}"}
        )
        upstream = replace(
            plan, keys=keys, steps=[Step(step, DATA, calls[:cut])], variants=[], whole=plan
        )
        return cls(upstream, step, calls[cut:], settings)

    def __call__(self, results: dict[str, xr.Dataset], _: Any) -> dict[str, xr.Dataset]:
        """Run the studies on the results of `upstream`, and return the calibration by step name."""
        data, settings = standardise(results[self.step]), self.settings
        if data["signal"].nbytes < resources().working_bytes // 6:
            (data,) = compute(data, what="Loading")
        real = self._run_operators(data, self.upstream.keys.seed)
        if not (findings := findings_of(real, uncorrected=True)):
            kind = kind_of_result(real)
            remedy = "Give it a `contrast`."
            if not (kind and kind.evidence):
                remedy = "If it does, its author can give `evidence` to `result_kind`."
            raise ErpflowError(f"the step {self.step} makes no test.", remedy)
        relabelling = Relabelling.for_test(data, real)
        keys = [(f.family, f.method) for f in findings]
        power_plan = self._plan_power(relabelling)

        def count_hits(
            n: int, stream: int, what: str, make_study: Callable[..., xr.Dataset], is_hit: Any
        ) -> np.ndarray:
            """Run `n` studies, and return the number of hits and of studies for each finding."""
            counts = defaultdict(list)
            for finding in self._run_studies(n, stream, what, make_study):
                counts[finding.family, finding.method].append(is_hit(finding))
            return np.array([(sum(counts[key]), len(counts[key])) for key in keys])

        errors = count_hits(
            settings.studies, 0, "Null studies", relabelling.null, lambda f: f.evidence
        )
        variables = _with_interval("rate", ("finding",), errors)
        variables["alpha"] = "finding", [finding.alpha for finding in findings]
        coords = finding_coords(keys)
        attrs = {
            "kind": "calibration",
            "step": self.step,
            "contrast": real.attrs.get("contrast", self.step),
        }
        attrs |= {"relabelling": relabelling.text, "notes": [], "warnings": []}
        sentence = (
            f"Made {settings.studies:,} null studies from the data (seed "
            f"{self.upstream.keys.seed}) by {relabelling.text}, "
            f"and in each repeated the analysis from the operator “{self.rerun[0].operator.name}” on."
        )
        if power_plan:
            effect, unit, sizes = power_plan
            amplitudes = settings.effect or []

            def study_with_effect(
                size: int, amplitude: float, random: np.random.Generator
            ) -> xr.Dataset:
                """Return a null study of `size` subjects or trials, with the effect added."""
                study = subsample(relabelling.null(random), unit, size, effect.label, random)
                return effect.add_to(study, amplitude)

            def detects_effect(finding: Finding) -> bool:
                """Return whether a finding counts as a detection of the planted effect."""
                if finding.maps is None or real.attrs["kind"] != "test":
                    return finding.evidence
                return effect.found_in(finding.maps["significant"])

            hits = [
                [
                    count_hits(
                        settings.power_studies,
                        1,
                        f"Power for {amplitude} with {size} {unit}",
                        partial(study_with_effect, size, amplitude.value),
                        detects_effect,
                    )
                    for size in sizes
                ]
                for amplitude in amplitudes
            ]
            variables |= _with_interval(
                "power",
                ("finding", "effect_size", "sample_size"),
                np.moveaxis(np.array(hits), 2, 0),
            )
            coords |= {"effect_size": [each.value for each in amplitudes], "sample_size": sizes}
            attrs |= {
                "effect": effect.text,
                "effect_unit": amplitudes[0].unit,
                "sampled": unit,
                "notes": [_REAL_EFFECT_NOTE],
            }
            sentence += (
                f" For power, {effect.text} was added to {settings.power_studies:,} such studies for each "
                f"size ({listing(amplitudes)}) and number of {unit} ({listing(sizes)})."
            )
        attrs |= {
            "history": [*real.attrs["history"], sentence],
            "references": real.attrs.get("references", []),
        }
        return {self.step: xr.Dataset(variables, coords, attrs)}

    def _plan_power(self, relabelling: Relabelling) -> tuple[Effect, str, list[int]] | None:
        """Return the effect to plant, what is sampled ("subjects" or "trials"), and the sample
        sizes.

        Return None if no effect was asked for.
        """
        given, data = self.settings, relabelling.data
        if not given.effect or given.time is None:
            return None
        effect = Effect.from_settings(
            relabelling, given.effect, given.time, given.width, given.channels, given.where
        )
        most = n_subjects = relabelling.subject_of.max() + 1
        unit = "trials" if given.trials or (n_subjects == 1 and not given.subjects) else "subjects"
        if unit == "trials":
            cells = relabelling.subject_of[label_values(data, effect.label) == effect.level]
            most = np.bincount(cells).max()
        sizes = (
            given.trials
            or given.subjects
            or sorted({min(most, max(8, round(most * k / 3))) for k in (1, 2, 3)})
        )
        if max(sizes) > most:
            raise ErpflowError(
                f"there {'is' if most == 1 else 'are'} only {counted(int(most), unit[:-1])} "
                f"to draw {max(sizes)} from.",
                "Ask for fewer: drawing the same one twice would overstate the evidence.",
                unit,
            )
        return effect, unit, sorted({int(size) for size in sizes})

    def _run_studies(
        self, n: int, stream: int, what: str, make_study: Callable[..., xr.Dataset]
    ) -> Iterator[Finding]:
        """Make and analyse `n` studies, and yield their findings.

        `stream` selects the random seeds.
        """
        with working_on(what) as advance:
            for number in range(n):
                random = np.random.default_rng([self.upstream.keys.seed, stream, number])
                with send_progress_to(None):
                    result = self._run_operators(make_study(random), int(random.integers(2**62)))
                yield from findings_of(result, uncorrected=True)
                advance((number + 1) / n)

    def _run_operators(self, data: Any, seed: int) -> xr.Dataset:
        for call in self.rerun:
            own, changes = dict(call.options), {}
            if "seed" in own:
                changes["seed"] = seed
            if own.get("resamples"):
                enough = max(199, int(np.ceil(10 / own.get("alpha", 0.05))) - 1)
                changes["resamples"] = self.settings.resamples or min(own["resamples"], enough)
            with self.upstream.locating(*call.path):
                data = call.operator.apply(data, call.options.model_copy(update=changes))
        return compute_small_variables(data, "Testing")


def _first_call_on_epochs(plan: Plan, calls: list[Call]) -> int:
    """Return the index of the first call that gets epochs, or 0 if the data is never continuous."""
    for place, call in enumerate(calls):
        takes = call.operator.takes
        if "continuous" in takes and call.operator.gives_with(call.options) == "epochs":
            return place + 1 if "epochs" not in takes or _is_continuous(plan) else 0
    return 0


def _is_continuous(plan: Plan) -> bool:
    with plan.locating(DATA):
        study = open_study(plan.keys.data, plan.keys.seed, subjects=plan.keys.subjects)
    return isinstance(study.inputs[0].data, Continuous)


def _with_interval(name: str, dims: tuple[str, ...], counts: np.ndarray) -> dict[str, Any]:
    """Return variables for the share of hits and its 95% Clopper–Pearson interval.

    `counts` has shape (..., 2), and holds the number of hits and the number of studies.
    """
    hits, n = np.moveaxis(counts, -1, 0)
    low = np.where(hits > 0, special.betaincinv(hits, n - hits + 1, 0.025), 0.0)
    high = np.where(hits < n, special.betaincinv(hits + 1, n - hits, 0.975), 1.0)
    values = {"": hits / np.where(n, n, np.nan), "_lower": low, "_upper": high, "_studies": n}
    return {name + suffix: (dims, each) for suffix, each in values.items()}
