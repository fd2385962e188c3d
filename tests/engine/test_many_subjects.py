"""The work per recording does not grow with the number of recordings."""

from itertools import permutations, product
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from erpflow import ErpflowError, ops
from erpflow.engine.cache import _related_names
from erpflow.io.search import versions
from erpflow.ops import tally
from erpflow.ops.criteria import Criterion
from erpflow.ops.preprocessing import select
from tests.support import dataset


def test_a_folder_is_listed_once_for_all_its_recordings(tmp_path, monkeypatch):
    names = ["a", "a-1.eeg", "a.b.vhdr", "A.evt", "a.vhdr", "a0.vhdr", "ab.vhdr", "ß.x", "SS.y"]
    for name in names:
        (tmp_path / name).touch()
    listed, iterdir, listings = [], Path.iterdir, {}
    monkeypatch.setattr(Path, "iterdir", lambda folder: listed.append(folder) or iterdir(folder))
    for path in (tmp_path / name for name in names):
        expected = [n for n in names if n.casefold().startswith(f"{path.stem.casefold()}.")]
        assert _related_names(path, listings) == sorted(expected)
    assert listed == [tmp_path]


def entry(name, **labels):
    return SimpleNamespace(name=name, labels=labels)


def test_copies_are_found_as_if_every_pair_were_tried():
    parts = product(["", "s1", "s2", "anna"], ["", "_mine", "_2", "_mine_old"])
    entries = [
        entry(f"{start}{end}_.fif", **({"subject": start, "run": i % 2} if start else {}))
        for i, (start, end) in enumerate(parts)
    ]
    words = {each.name: set(versions._words(each.name)) for each in entries}
    assert list(versions._pairs_that_fit_a_copy(entries)) == [
        (one, other)
        for one, other in permutations(entries, 2)
        if one.labels == other.labels
        or versions._only_adds_words(words[one.name], words[other.name])
    ]


def test_different_subjects_are_not_compared_in_pairs(monkeypatch):
    monkeypatch.setattr(versions, "_only_adds_words", None)
    entries = [entry(f"sub-{i}_eeg.vhdr", subject=str(i)) for i in range(50)]
    assert not list(versions._pairs_that_fit_a_copy(entries))


def test_the_levels_of_a_study_are_found_once_and_never_given_to_another(monkeypatch):
    searches, search = [], pd.DataFrame.drop_duplicates
    monkeypatch.setattr(pd.DataFrame, "drop_duplicates", lambda t: searches.append(1) or search(t))
    before = len(select._answers)
    for number in range(20):  # A new table often has the `id` of the one before.
        with select.within_study(pd.DataFrame({"subject": [number, number, 99], "side": "left"})):
            for _ in range(3):
                assert select.study_subjects() == [str(number), "99"]
                assert select.study_values("side") == ["left"]
    assert len(searches) == 40 and len(select._answers) <= before


def trials(**labels):
    return dataset(np.zeros((len(next(iter(labels.values()))), 2, 3)), **labels)


def test_a_selection_looks_at_the_whole_study_only_for_the_first_recording(monkeypatch):
    study = pd.DataFrame({"condition": list("ab") * 10, "rt": np.arange(20) / 20})
    sizes, check, holds = [], Criterion.check, Criterion.holds
    monkeypatch.setattr(Criterion, "check", lambda *a: sizes.append(len(a[2])) or check(*a))
    monkeypatch.setattr(Criterion, "holds", lambda *a: sizes.append(len(a[1])) or holds(*a))
    with select.within_study(study):
        for first in range(0, 20, 4):
            own = trials(**study[first : first + 4].to_dict("list"))
            ops.select(own.assign_attrs(conditions=["a", "b"]), where={"rt": {"max": 0.9}})
    assert sum(size >= 20 for size in sizes) == 2


def test_a_selection_is_checked_again_if_anything_that_it_depends_on_differs():
    def outcome(labels, where):
        own = trials(condition=["a", "b"], **labels).assign_attrs(conditions=["a", "b", "c"])
        try:
            result = ops.select(own, where=where)
        except ErpflowError as error:
            return str(error)
        return result.attrs["conditions"], result.attrs["history"]

    studies = [
        pd.DataFrame({"condition": list("abc"), "rt": [1, 2, last], "size": [2, 3, 1]})
        for last in (3, 1)
    ]
    values = [[1, 2], [1, 7], ["1", "2"], ["1", "late"]]
    criteria = [1, "01", 7, {"max": 2}, {"max": 3}]
    cases = [({n: v}, {n: c}) for n, v, c in product(("rt", "size"), values, criteria)]
    for study in studies:
        for case in cases:
            with select.within_study(study.copy()):
                fresh = outcome(*case)
            with select.within_study(study):
                assert outcome(*case) == fresh
    with select.within_study(studies[0]):
        assert outcome({"rt": [1, 2]}, {"rt": {"max": 2}})[0] == ["a", "b"]
        assert outcome({"rt": [1, 2]}, {"rt": {"max": 3}})[0] == ["a", "b", "c"]


@pytest.mark.parametrize("n", [3, 30])
def test_a_difference_wave_is_linked_only_to_the_counts_of_its_subject(n, monkeypatch):
    data = trials(subject=np.repeat(np.arange(n).astype(str), 3), condition=list("abc") * n)
    waves = ops.difference(data, waves={"effect": "a - b"})
    given, move = [], tally._move_unused
    monkeypatch.setattr(tally, "_move_unused", lambda *a: given.append(a[2].shape) or move(*a))
    counts = tally.tally_trials(waves, np.ones(n, bool), np.arange(n) > 0)["tally"][1]
    assert given == [(2 * n, 2)]
    first = [tally.INCOMPLETE, tally.INCOMPLETE, tally.NOT_IN_CONTRAST]
    others = [tally.USED, tally.USED, tally.NOT_IN_CONTRAST] * (n - 1)
    assert [tally.FATES[fate] for fate in np.argmax(counts, axis=1)] == first + others
