"""The work per recording does not grow with the number of recordings."""

from itertools import permutations, product
from pathlib import Path
from types import SimpleNamespace

import pandas as pd

from erpflow.engine.cache import _related_names
from erpflow.io.search import versions
from erpflow.ops.preprocessing import select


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
    before = len(select._distinct_rows)
    for number in range(20):  # A new table often has the `id` of the one before.
        with select.within_study(pd.DataFrame({"subject": [number, number, 99], "side": "left"})):
            for _ in range(3):
                assert select.study_subjects() == [str(number), "99"]
                assert select.study_values("side") == ["left"]
    assert len(searches) == 40 and len(select._distinct_rows) <= before
