"""Decide which row of a log belongs to which trial, when no label of the recording says so."""

from itertools import groupby

import numpy as np

from erpflow.core.errors import ErpflowError, counted, listing
from erpflow.io.logs.comparison import Comparison, Pairing
from erpflow.io.logs.evidence import Codes, Onsets, find_slip
from erpflow.io.logs.sequences import ENOUGH, TOLERANCE, align_codes, align_times
from erpflow.io.logs.trials import Trial


class Matcher(Comparison):
    """A comparison that weighs the evidence: first onsets, then codes, then the number of rows."""

    def pair(self) -> Pairing:
        """Return the one pairing that the evidence allows, or raise an error."""
        in_order = self._pairings_in_order()
        for onsets in self.onsets:
            timed = [p for p in in_order if onsets.agreement(p.trials, p.rows) == 1]
            if timed and not any(timed[0].contradicts(other) for other in timed):
                return Pairing(timed[0].trials, timed[0].rows, f"the times under {onsets.column}")
        best, is_clear = self._pair_by_times(in_order)
        if best:
            in_order = [p for p in in_order if not all(p.contradicts(other) for other in best)]
        if in_order and not (is_clear and -1 in in_order[0].rows):
            return self._choose(in_order, is_timed=bool(best))
        if is_clear:
            return best[0]
        if self.codes:
            pairing = self._pair_by_codes(self.codes)
            if not best or not all(pairing.contradicts(other) for other in best):
                return pairing
        raise self.refusal(best[0].by if best else "")

    def _pairings_in_order(self) -> list[Pairing]:
        """Return each way to give every trial the next row that no code or number contradicts."""
        original, present = self.trials.original_countings(), self.trials.present_countings()
        is_design = self.table.option == "design" and not self.by_number
        countings = present + original if is_design else original + present
        selections = self.kinds.selections(self.rows)
        if codes := self.codes:
            countings += [codes.named(trials, self.rows) for trials in countings]
            selections += [rows[codes.values[rows] != ""] for rows in selections]
            selections += [codes.known(self.trials.present, rows) for rows in selections]
        if self.by_number:
            selections += [self._with_holes(rows) for rows in selections]
        pairings = [
            Pairing(trials, rows, self._evidence(trials, rows))
            for trials in countings
            for rows in {tuple(rows): rows for rows in selections}.values()
            if len(trials) == rows.size > 0 and not (codes and codes.disagreements(trials, rows))
        ]
        if self.by_number:
            pairings = [p for p in pairings if p.by or self.is_settled or self._counts_on(p.rows)]
        if (is_design or self.by_number) and pairings:  # These two say which order is meant.
            pairings = [
                p
                for p in pairings
                if p is pairings[0] or not np.array_equal(p.rows, pairings[0].rows)
            ]
        return pairings

    def _with_holes(self, rows: np.ndarray) -> np.ndarray:
        """Return the rows with -1 for each number that the log skips, if it counts from 0 or 1."""
        assert self.numbers is not None
        numbers = self.numbers[rows]
        if not (rows.size and numbers[0] in (0, 1) and (np.diff(numbers) > 0).all()):
            return rows
        if (numbers % 1).any() or numbers[-1] > len(self.trials.original or self.trials.present):
            return rows
        spread = np.full(int(numbers[-1] - numbers[0]) + 1, -1)
        spread[(numbers - numbers[0]).astype(int)] = rows
        return spread

    def _counts_on(self, rows: np.ndarray) -> bool:
        """Return whether the log's numbers rise in step with the positions of these rows."""
        assert self.numbers is not None
        return bool(np.ptp(self.numbers[rows[rows >= 0]] - np.flatnonzero(rows >= 0)) == 0)

    def _evidence(self, trials: list[Trial], rows: np.ndarray) -> str:
        """Name what shows, beyond their number, that these rows belong to these trials."""
        if self.codes and len(set(self.codes.values[rows[rows >= 0]])) > 1:
            return f"the codes under {self.codes.column}"
        if self.numbers is None or (rows < 0).any():
            return ""
        steps = np.diff(self.numbers[rows])
        for counting in (*self.trials.original_countings(), self.trials.present):
            position = {trial: i for i, trial in enumerate(counting)}
            own = np.diff([position.get(trial, np.nan) for trial in trials])
            if (steps != 1).any() and np.array_equal(own, steps):
                return "the numbers of the trials"
        return ""

    def _choose(self, pairings: list[Pairing], is_timed: bool) -> Pairing:
        """Return the first of the pairings in order, and warn of whatever speaks against it."""
        pairings = [p for p in pairings if p.by] or pairings
        pairing, file = pairings[0], self.table.path.name
        if rival := next((other for other in pairings if pairing.contradicts(other)), None):
            raise ErpflowError(
                f"the rows of {file} fit the trials of {self.name} in two ways.",
                "The trials are no longer in their original order. If the rows are in the order of "
                "the file, give the table as `design`. If they are in the order of the session, "
                f"number them in a column `trial` and give {self.advice('on: trial')}."
                if np.array_equal(pairing.rows, rival.rows)
                else "Delete the rows that are no trials of the conditions, or add a column with "
                f"each row's event code and name it with {self.advice('code: COLUMN')}.",
            )
        stated = [onsets for onsets in self.onsets if onsets.is_stated]
        agreements = (onsets.agreement(pairing.trials, pairing.rows) for onsets in self.onsets)
        if stated and not is_timed and len(pairing.trials) > 3 and max(agreements) < ENOUGH:
            self.warnings.append(
                f"the times under {stated[0].column} in {file} do not agree with its events, "
                "although the numbers of rows and trials do. Check that this is the log of this "
                f"recording. If those times mean something else, give {self.advice('onset: none')}."
            )
        if pairing.by or is_timed:
            return pairing
        if slip := find_slip(self.table, pairing.trials, pairing.rows):
            self.warnings.append(
                f"the column {slip[0]} of {file} does not follow its events, but it would if the "
                f"rows were moved {'up' if slip[1] > 0 else 'down'} by {abs(slip[1])}. If the "
                "recording and the table each lack a trial, say which with `skip_lines` and "
                f"`skip_trials` under `{self.table.option}`."
            )
        is_pruned = self.trials.n_dropped and all(trial.places for trial in pairing.trials)
        if is_pruned and self.table.option == "log":
            self.warnings.append(
                f"{counted(self.trials.n_dropped, 'trial')} had been dropped from it, and {file} "
                "has rows for only as many as remain. They were matched in order, which is right "
                "only if the same trials were deleted there. If they were, give it as `design`."
            )
        if self.kinds.is_instruction[pairing.rows[pairing.rows >= 0]].any():
            lines = [
                self.table.lines[row]
                for row in pairing.row_of().values()
                if row >= 0 and self.kinds.is_instruction[row]
            ]
            if lines and len(lines) < len(self.trials.wanted) / 4:
                self.warnings.append(
                    f"line {listing(lines, 6)} of {file} seems to be no trial, but it was matched "
                    f"to one. If the table lacks trials, name them with "
                    f"{self.advice('skip_trials: N')}."
                )
        return pairing

    def _pair_by_times(self, in_order: list[Pairing]) -> tuple[list[Pairing], bool]:
        """Return the best pairings by the column of onsets that fits best, and whether one wins."""
        found = [self._pair_by_column(onsets, in_order) for onsets in self.onsets]
        found = [(pairings, is_clear) for pairings, is_clear in found if pairings]
        return max(found, key=lambda f: ((f[0][0].rows >= 0).sum(), f[1]), default=([], False))

    def _pair_by_column(
        self, onsets: Onsets, in_order: list[Pairing]
    ) -> tuple[list[Pairing], bool]:
        rows = self.rows[np.isfinite(onsets.seconds[self.rows]) & ~self.kinds.is_outside[self.rows]]
        stamps = onsets.seconds[rows]
        trials = self.codes.named(self.trials.present, rows) if self.codes else self.trials.wanted
        if (np.diff(stamps) < 0).any():
            return [], False
        expected = dict(zip(in_order[0].trials, in_order[0].rows, strict=True)) if in_order else {}
        options, all_clear, explained = [], True, np.zeros(rows.size, bool)
        for stretch, group in groupby(trials, key=lambda trial: trial.stretch):
            some = list(group)
            times = np.array([trial.time for trial in some])
            fits = (
                self.codes.fits(some, rows) if self.codes else np.ones((len(some), rows.size), bool)
            )
            middle = len(some) // 2
            hints = [(middle, int(j)) for j in np.flatnonzero(rows == expected.get(some[middle]))]
            best, is_clear = align_times(times, stamps, fits, hints)
            if not best:
                return [], False
            options.append(best)
            all_clear &= is_clear
            # A row may belong to an event of no condition, which is then no loss.
            paired = best[0] >= 0
            others = [t.time for t in self.trials.present if t.stretch == stretch and not t.number]
            offsets = np.interp(others, times[paired], stamps[best[0][paired]] - times[paired])
            explained |= (np.abs(stamps[:, None] - others - offsets) <= TOLERANCE).any(axis=1)
        pairings = []
        for rank in range(max(map(len, options), default=0)):
            found = np.concatenate([best[min(rank, len(best) - 1)] for best in options])
            if (np.diff(found[found >= 0]) > 0).all():
                chosen = np.where(found >= 0, rows[found], -1)
                lacking = self.unrecorded(np.setdiff1d(self.rows, rows[explained]), chosen)
                pairings.append(
                    Pairing(trials, chosen, f"the times under {onsets.column}", lacking)
                )
        return pairings, all_clear and bool(pairings)

    def _pair_by_codes(self, codes: Codes) -> Pairing:
        """Align the two sequences of codes, or raise an error if that can be done in several ways."""
        every = [t for t in self.trials.original if not t.is_ignored] or self.trials.present
        attempts = []
        for selection in self.kinds.selections(self.rows):
            trials, known = codes.named(every, selection), codes.known(every, selection)
            has_unknown = not all(trial.names for trial in trials)
            for rows in (known, selection[codes.values[selection] != ""])[: 1 + has_unknown]:
                if trials and rows.size:
                    alignment = align_codes(codes.fits(trials, rows))
                    n_unpaired = len(trials) + rows.size - 2 * (alignment.rows >= 0).sum()
                    attempts.append((n_unpaired, trials, rows, alignment))
        if not attempts:
            raise self.refusal("")
        _, trials, rows, alignment = min(attempts, key=lambda attempt: attempt[0])
        chosen = np.where(alignment.rows >= 0, rows[alignment.rows], -1)
        doubtful = [
            t.number for t, d in zip(trials, alignment.doubtful, strict=True) if d and t.number
        ]
        by = f"the codes under {codes.column}"
        if doubtful or (chosen >= 0).sum() < ENOUGH * min(len(trials), rows.size):
            raise self.refusal(by, doubtful, Pairing(trials, chosen))
        return Pairing(trials, chosen, by, self.unrecorded(rows, chosen))
