"""Estimate the false-positive rate of a step, and its power to find a planted effect.

A *null study* is a copy of the real data that is relabelled at random, so that it has no effect. To
estimate power, a known effect is added to (planted in) the residuals of the real data.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from erpflow.analyses.robustness.mixed_design import MixedDesign
from erpflow.analyses.robustness.mixed_noise import MixedNoise
from erpflow.analyses.robustness.mixed_nulls import Exchange
from erpflow.analyses.robustness.null_studies import Relabelling
from erpflow.analyses.robustness.planted_effect import WHERE_REMEDY, Effect
from erpflow.analyses.robustness.power_studies import Noise, most_to_draw
from erpflow.analyses.robustness.question import Question, is_decoded, place_of_test
from erpflow.analyses.robustness.repeating import NULL, POWER, Repeater, needs_all_resamples
from erpflow.analyses.robustness.settings import Settings
from erpflow.analyses.robustness.spectral_nulls import (
    SpectralRelabelling,
    has_spectral_baseline,
    refuse_power,
)
from erpflow.analyses.robustness.sweep_tables import finding_coords
from erpflow.core.axes import fold
from erpflow.core.computing import compute_small_variables
from erpflow.core.dataset import add_remarks, standardise
from erpflow.core.errors import ErpflowError, counted, listing, suggest
from erpflow.core.holds import is_spectral
from erpflow.core.kinds import kind_of_result
from erpflow.core.resources import resources
from erpflow.engine.evidence import findings_of
from erpflow.io.continuous import label_table
from erpflow.io.study import open_study
from erpflow.ops.inference.equivalence import refuse_calibration
from erpflow.plugins import Continuous, Finding, compute
from erpflow.recipe.plan import DATA, Call, Plan, Step

_NOISE_NOTE = (
    "The power is for noise as large as in these data. Its interval covers only the chance of the "
    "simulation, and not the uncertainty about the size of the noise, which is large with few "
    "subjects."
)
_LIMITS_OF_SIGNS = (
    "Random signs make the noise symmetric and independent between trials, and remove any confound "
    "with run, session or time. So a good rate here cannot show that the test is safe from these."
)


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
        # Null studies for a test against the baseline are made from the trials' waveforms.
        while cut < len(calls) - 1 and not (
            _sees_labels(calls[cut]) or has_spectral_baseline(calls[cut])
        ):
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
        data, settings = fold(standardise(results[self.step])), self.settings
        if data["signal"].nbytes < resources().working_bytes // 6:
            (data,) = compute(data, what="Loading")
        seed, place = self.upstream.keys.seed, place_of_test(self.rerun)
        repeater = Repeater(self.upstream, self.rerun, label_table(data), settings.resamples)
        tested = repeater.apply(data, self.rerun[:place], seed)
        if settings.effect:
            refuse_power(tested)
        real = compute_small_variables(repeater.apply(tested, self.rerun[place:], seed), "Testing")
        refuse_calibration(real)
        if not (findings := findings_of(real, uncorrected=True)):
            kind = kind_of_result(real)
            remedy = "Give it a `contrast`."
            if not (kind and kind.evidence):
                remedy = "If it does, its author can give `evidence` to `result_kind`."
            raise ErpflowError(f"the step {self.step} makes no test.", remedy)
        if "rejected" in data:
            (rejected,) = compute(data["rejected"].variable, what="Rejecting")
            data = data.assign(rejected=rejected)
        if settings.effect and is_decoded(data, tested):
            raise ErpflowError(
                "power cannot be estimated for decoding scores. Each subject's own differences "
                "between the classes would stay in the studies, and pass for the planted effect.",
                "Leave out `effect`, to estimate only the rate of false positives.",
                "effect",
            )
        question = Question.read(data, self.rerun, tested, real)
        if mixed := MixedDesign.read(question, self.rerun[place], real):
            question = mixed.question
            if settings.effect:
                mixed.refuse_power_for_a_slope()
        if is_spectral(tested) and (done := self._run_once(question, mixed)):
            later = replace(self, rerun=self.rerun[done:])
            return later({self.step: repeater.apply(data, self.rerun[:done], seed)}, None)
        power_plan, relabelling = self._plan_power(question), _null_studies(question, mixed, tested)
        keys = [(finding.family, finding.method) for finding in findings]

        errors = repeater.count_hits(
            settings.studies, NULL, "Null studies", relabelling.null, lambda f: f.evidence, keys
        )
        if repeater.errors and not errors[:, 1].any():
            raise repeater.errors[0]
        variables = _with_interval("rate", ("finding",), errors)
        variables["alpha"] = "finding", [finding.alpha for finding in findings]
        sentence = (
            f"Made {settings.studies:,} null studies from the data (seed {seed}) by "
            f"{relabelling.text}, and in each repeated the analysis from the operator "
            f"“{self.rerun[0].operator.name}” on{self._resamples_text(repeater, NULL)}."
        )
        warnings = _missing_warnings(repeater, errors[:, 1], settings.studies, "null studies")
        is_shuffled = not isinstance(relabelling, MixedNoise)
        attrs = {
            "kind": "calibration",
            "step": self.step,
            "contrast": real.attrs.get("contrast", self.step),
            "relabelling": relabelling.text,
            "notes": _slope_notes(mixed),
            "warnings": [
                *_doubt_warnings(real, is_shuffled),
                *self._resample_warnings(),
                *warnings,
            ],
            "history": [*real.attrs["history"], sentence],
            "references": real.attrs.get("references", []),
        }
        if isinstance(relabelling, SpectralRelabelling):
            attrs["notes"] += relabelling.notes
        if not is_shuffled:
            attrs["limits"] = _LIMITS_OF_SIGNS
        result = xr.Dataset(variables, finding_coords(keys), attrs)
        if power_plan:
            has_map = real.attrs["kind"] == "test"
            noise = MixedNoise.of(mixed) if mixed else Noise.of(question)
            result = self._with_power(result, repeater, question, noise, keys, has_map, *power_plan)
        return {self.step: result}

    def _run_once(self, question: Question, mixed: MixedDesign | None) -> int:
        """Return how many of the calls before a test of power are not to be repeated after all."""
        if mixed and not mixed.owner:  # The effects must be subtracted from the power itself.
            return place_of_test(self.rerun)
        if not question.compares:
            return 0
        before = self.rerun[: place_of_test(self.rerun)]
        return next((n for n, call in enumerate(before) if _sees_labels(call)), len(before))

    def _with_power(
        self,
        result: xr.Dataset,
        repeater: Repeater,
        question: Question,
        noise: Noise | MixedNoise,
        keys: list[tuple[str, str]],
        has_map: bool,
        effect: Effect,
        unit: str,
        sizes: list[int],
    ) -> xr.Dataset:
        """Return the calibration with the power for each effect size and sample size."""
        n = self.settings.power_studies
        amplitudes = self.settings.effect or []

        def detects_effect(finding: Finding) -> bool:
            """Return whether a finding counts as a detection of the planted effect."""
            if finding.maps is None or not has_map:
                return finding.evidence
            return effect.found_in(finding.maps["significant"])

        counts, warnings = np.zeros((len(keys), len(amplitudes), len(sizes), 2), int), []
        for column, size in enumerate(sizes):
            repeater.errors.clear()
            for row, amplitude in enumerate(amplitudes):
                study = partial(noise.study, unit, size, effect, amplitude.value)
                what = f"Power for {amplitude} with {size} {unit}"
                counts[:, row, column] = repeater.count_hits(
                    n, POWER, what, study, detects_effect, keys
                )
            # A subject who has a test of their own is simply absent from some smaller studies.
            if repeater.errors or question.over_subjects or unit == "trials":
                which = f"studies of {counted(size, unit[:-1])}"
                warnings += _missing_warnings(repeater, counts[:, :, column, 1], n, which)
        largest = max(abs(amplitude.value) for amplitude in amplitudes)
        pair = [partial(noise.study, unit, sizes[-1], effect, size) for size in (0, largest)]
        if largest and _same_statistics(*(repeater.findings(study, POWER, 0) for study in pair)):
            warnings.append(
                "The planted effect does not change the test, so its power is only that of chance. "
                "Either it lies outside the tested channels and times, or it cancels because the "
                f"wrong observations get it. {WHERE_REMEDY}"
            )
        sentence = (
            f" For power, {n:,} studies were made for each size ({listing(amplitudes)}) and number "
            f"of {unit} ({listing(sizes)}) by {noise.text}{self._resamples_text(repeater, POWER)}. "
            f"To each was added {effect.text}."
        )
        *earlier, last = result.attrs["history"]
        attrs = add_remarks(result.attrs, notes=[_NOISE_NOTE], warnings=warnings) | {
            "history": [*earlier, last + sentence],
            "effect": effect.text,
            "effect_unit": amplitudes[0].unit,
            "sampled": unit,
            "power_noise": noise.text,
        }
        power = _with_interval("power", ("finding", "effect_size", "sample_size"), counts)
        coords = {"effect_size": [each.value for each in amplitudes], "sample_size": sizes}
        return result.assign(power).assign_coords(coords).assign_attrs(attrs)

    def _plan_power(self, question: Question) -> tuple[Effect, str, list[int]] | None:
        """Return the effect to plant, what is sampled ("subjects" or "trials"), and the sample
        sizes.

        Return None if no effect was asked for.
        """
        given = self.settings
        if not given.effect or given.time is None:
            return None
        effect = Effect.from_settings(
            question, given.effect, given.time, given.width, given.channels, given.where
        )
        is_alone = not question.subject_of.max()
        unit = "trials" if given.trials or (is_alone and not given.subjects) else "subjects"
        most = most_to_draw(question, unit, effect)
        sizes = (
            given.trials
            or given.subjects
            or sorted({min(most, max(8, round(most * k / 3))) for k in (1, 2, 3)})
        )
        if max(sizes) > most:
            raise ErpflowError(
                f"there {'is' if most == 1 else 'are'} only {counted(most, unit[:-1])} "
                f"to draw {max(sizes)} from.",
                "Ask for fewer. Only those that enter the test are drawn, and none is drawn twice.",
                unit,
            )
        return effect, unit, sorted({int(size) for size in sizes})

    def _resamples_text(self, repeater: Repeater, purpose: int) -> str:
        last = self.rerun[-1]
        methods = getattr(last.options, "methods", None)
        unused = methods and not any(getattr(method, "resamples", True) for method in methods)
        if unused or not getattr(last.options, "resamples", None):
            return ""
        return f", with up to {counted(repeater.resamples_of(last, purpose), 'resample')}"

    def _resample_warnings(self) -> list[str]:
        asked = self.settings.resamples
        own = [dict(call.options)["resamples"] for call in self.rerun if needs_all_resamples(call)]
        if not (asked and own and asked < max(own)):
            return []
        return [
            f"Each study used {asked:,} resamples, and the step uses {max(own):,}. With fewer, a "
            "correction such as `cluster_depth` finds much less. Leave out `resamples` to "
            "calibrate the step as it is."
        ]


def _sees_labels(call: Call) -> bool:
    return call.operator.sees_labels_with(call.options)


def _null_studies(
    question: Question, mixed: MixedDesign | None, tested: xr.Dataset
) -> Relabelling | Exchange | MixedNoise:
    """Return the way of making null studies that is valid for the design."""
    if mixed is None:
        return (
            SpectralRelabelling.of(question, tested)
            if is_spectral(tested)
            else Relabelling(question)
        )
    return Exchange(mixed, mixed.owner) if mixed.owner else MixedNoise.of(mixed)


def _slope_notes(mixed: MixedDesign | None) -> list[str]:
    """Return a note if the null studies lose random slopes that the real data may have."""
    if mixed is None or not mixed.owner:
        return []
    return [
        f"Shuffling among the levels of {mixed.owner} removes any differences in the effect "
        f"between the levels of {name}. So this rate cannot show whether the model needs a "
        f"random slope by {name}."
        for name in mixed.groupings
        if mixed.belonging_to(name, mixed.term) != mixed.term
    ]


def _doubt_warnings(real: xr.Dataset, is_shuffled: bool) -> list[str]:
    """Return a warning if the real test has doubts, which null studies cannot answer."""
    if not (doubts := list(real.attrs.get("doubts", ()))):
        return []
    reason = "Shuffling makes variances equal and removes confounds"
    if not is_shuffled:
        reason = "The null studies have only the estimated random effects, and no confounds"
    return [
        f"The error rate of the real test is in doubt, because {' and '.join(doubts)}. {reason}, "
        "so a good rate here does not lift that doubt, and the power may be too high. Follow the "
        "warnings of the step itself."
    ]


def _missing_warnings(repeater: Repeater, results: np.ndarray, n: int, which: str) -> list[str]:
    """Return a warning if a test has fewer `results` than the `n` studies that were made."""
    if results.min() == n:
        return []
    bound = "" if results.min() == results.max() else "up to "
    reason = f" The first failed because {repeater.errors[0].problem}" if repeater.errors else ""
    return [
        f"A test could not run in {bound}{n - results.min():,} of {n:,} {which}. These are left "
        f"out of its rate, and are not counted as finding nothing.{reason}"
    ]


def _same_statistics(first: list[Finding], second: list[Finding]) -> bool:
    """Return whether two studies have the same maps of statistics in all of their findings."""
    return 0 < len(first) == len(second) and all(
        one.maps is not None
        and other.maps is not None
        and one.maps["statistic"].shape == other.maps["statistic"].shape
        and np.allclose(one.maps["statistic"], other.maps["statistic"], atol=1e-5, equal_nan=True)
        for one, other in zip(first, second, strict=True)
    )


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
