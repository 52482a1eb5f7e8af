"""A run's results, as read from its folder."""

import warnings
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from simtrial.analysis.second_tree import second_tree
from simtrial.engine.flow import Trial
from simtrial.errors import InputError, suggest
from simtrial.evaluation.measures import Measures, tree_of
from simtrial.results import batches, format_1, logs, repeating
from simtrial.results import manifest as manifests
from simtrial.results.animation import for_vidigi
from simtrial.results.notes import notes_on
from simtrial.results.order import Order, TrialKey
from simtrial.results.rule import Rule
from simtrial.results.summary import summarize
from simtrial.results.text import comparison_html, comparison_text
from simtrial.study.definition import Study, plans_of

NO_RULES = "this run learned no rules. Run the study with rule = true, into a new folder."


class Results:
    """What `run` and `load` return. docs/reference/results.md explains every column."""

    def __init__(self, folder: Path, manifest: manifests.Manifest, study: Study | None = None) -> None:
        is_format_1 = manifest["format_version"] == 1
        self.folder = folder
        self.manifest = format_1.migrated(manifest) if is_format_1 else manifest
        self._study, self._order = study, Order(manifest)
        self._tables: dict[str, pd.DataFrame]
        if manifest["complete"]:
            paths = {name: folder / f"{name}.parquet" for name in self.manifest["tables"]}
            self._tables = {name: logs.read(path).to_pandas() for name, path in paths.items()}
            self._logs = logs.files_in(folder)
        elif is_format_1:
            self._tables, self._logs = format_1.finished_in(folder)
        else:
            self._tables, self._logs = batches.finished_in(folder, self._order)
        self.trials, self.curves = table_of(self, "trials"), table_of(self, "curves")
        self.looks = table_of(self, "looks")

    @cached_property
    def summary(self) -> pd.DataFrame:
        """A row for each variant and policy: means, their Monte Carlo errors, and paired differences."""
        return summarize(self.manifest, self.trials, table_of(self, "sampling"))

    @cached_property
    def events(self) -> pd.DataFrame:
        """Every log that was kept, which may be large. `log` gives one."""
        kept = logged_trials(self)
        events: pd.DataFrame = logs.read(self._logs).to_pandas() if self._logs else pd.DataFrame()
        if not len(kept):
            return events
        labels = [name for name in logs.LABELS if name in kept]
        if events.empty or len(kept[labels].merge(events.loc[events["sequence"] == 0, labels])) != len(kept):
            cure = manifests.repeat_the_command(self.manifest)
            raise InputError(f"{self.folder / logs.FOLDER} lacks some trials. {cure} to rebuild it.")
        return events

    @cached_property
    def notes(self) -> list[str]:
        """Warnings that belong beside the figures."""
        return notes_on(self.manifest, self.trials)

    def log(
        self, policy: str, *, variant: str | None = None, replicate: int = 0, fold: int = 0
    ) -> pd.DataFrame:
        """One trial's events. `variant` may be left out where there is no grid.

        If `keep_events` left this log out, the trial is run again, as for `rule`.
        """
        key, row = self._find(policy, variant, replicate, fold)
        log = logs.log_in(self._logs, key)
        if log is None and row.index[0] in logged_trials(self).index:
            raise logs.damaged(self.folder / logs.FOLDER)
        if log is None:
            events = self._repeat(key, row)[0].transcript(repeating.covariate_types(self.manifest))
            log = logs.labelled([(self._order.labels(key), events)])
        frame: pd.DataFrame = log.to_pandas()
        return frame

    def rule(self, policy: str, *, variant: str | None = None, replicate: int = 0, fold: int = 0) -> Rule:
        """The rule that one trial learned. That trial is run again, with the study's plug-ins and data."""
        key, row = self._find(policy, variant, replicate, fold)
        trial, measures = self._repeat(key, row)
        if measures.rule is None and self.manifest.get("from_search"):
            # A search for power skips the rule unasked, and only to save time.
            trial, measures = repeating.with_rule(trial.plan, key)
        if measures.rule is None:
            raise InputError(NO_RULES)
        model = measures.rule.model
        trees = tree_of(model, trial), second_tree(model, trial.recorder.record(), trial.design)
        return Rule(model, trial.plan.study.policies[policy], trial.plan, trial.source.coding, *trees)

    def vidigi(
        self, policy: str, *, variant: str | None = None, replicate: int = 0, fold: int = 0
    ) -> pd.DataFrame:
        """One trial's events, in the columns that the vidigi animation library reads."""
        return for_vidigi(self.log(policy, variant=variant, replicate=replicate, fold=fold))

    def __repr__(self) -> str:
        return comparison_text(self.manifest, self.summary, self.notes)

    def _repr_html_(self) -> str:
        return comparison_html(self.manifest, self.summary, self.notes)

    def _find(
        self, policy: str, variant: str | None, replicate: int, fold: int
    ) -> tuple[TrialKey, pd.DataFrame]:
        """A trial's key, and its row of `trials`."""
        chosen = manifests.variant_of(self.manifest, variant)
        policies = list(chosen["study"]["policies"])
        if policy not in policies:
            raise InputError(f"this run has no policy {policy!r}. {suggest(policy, policies)}")
        position = self.manifest["variants"].index(chosen)
        key = TrialKey(position, policies.index(policy), replicate, fold if chosen["folds"] else None)
        row = self.trials
        for name, label in reversed(self._order.labels(key).items()):
            row = row[row[name] == label] if len(row) else row
        if row.empty:
            place = f"replicate {replicate}" + ("" if key.fold is None else f", fold {fold}")
            raise InputError(
                f"this run has no trial of {policy!r} in {place}. Replicates and folds count from 0."
            )
        return key, row

    def _repeat(self, key: TrialKey, row: pd.DataFrame) -> tuple[Trial, Measures]:
        plan = (
            plans_of(self._study)[key.variant]
            if self._study
            else repeating.stored_plan(self.manifest, key.variant, self.folder)
        )
        return repeating.repeat(self.manifest, plan, key, row.iloc[0].to_dict())


def load(folder: str | Path) -> Results:
    """Open stored results. An unfinished run gives its finished trials, with a warning."""
    folder = Path(folder).expanduser()
    manifest = manifests.read(folder)
    if manifest is None and batches.files_in(folder):
        raise logs.damaged(folder / manifests.FILE_NAME)
    if manifest is None:
        raise InputError(f"{folder} holds no simtrial results. Name the folder that was given to --out.")
    results = Results(folder.resolve(), manifest)
    if not manifest["complete"]:
        warnings.warn(f"{folder}: {results.notes[0]}", stacklevel=2)
    return results


def table_of(results: Results, name: str) -> pd.DataFrame:
    """Any stored table, such as `boundaries`. It is empty if the run has none of that name."""
    return results._tables.get(name, pd.DataFrame())


def logged_trials(results: Results) -> pd.DataFrame:
    """The rows of `trials` whose logs are stored."""
    trials, kept = results.trials, results.manifest["study"].get("keep_events")
    return trials if kept is None or trials.empty else trials[trials["replicate"] < kept]


def logs_of(results: Results) -> Iterator[tuple[dict[str, Any], pa.Table]]:
    """Each stored log with its trial's labels, one at a time."""
    for path in results._logs:
        yield from logs.trials_in(path)
