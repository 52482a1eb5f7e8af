"""Notices a file with several rows for a patient, where the study does not say who the patient is."""

from collections.abc import Sequence

import pandas as pd

from simtrial.data.reading import cells, names
from simtrial.data.reading.column import Column
from simtrial.data.reading.extract import Extract

_NEARLY_ALL = 0.9
_FEWEST_PATIENTS = 8
_MOST_LEVELS = 10


def repeating_patient(candidates: Sequence[Column], arm: Column, covariates: Sequence[Column]) -> str | None:
    """A warning, if one of the candidates looks like a patient's identifier and repeats."""
    traits = pd.DataFrame({column.name: _known(column) for column in (arm, *covariates)})
    sites = [_known(column) for column in candidates if names.suggests(column.name, names.PLACE_CODE)]
    found = []
    for column in candidates:
        who = _known(column).dropna()
        repeated = who[who.duplicated(keep=False)]
        is_named = names.suggests(column.name, names.PATIENT)
        if repeated.empty or not (is_named or _could_identify(column.name, who, repeated)):
            continue
        variety = traits.loc[repeated.index].groupby(repeated, sort=False).nunique()
        same_arm = (variety.pop(arm.name) == 1).mean() >= _NEARLY_ALL
        same = (variety <= 1).drop(columns=column.name, errors="ignore").mean() >= _NEARLY_ALL
        # A site's patients differ from each other. One patient's rows agree, even on a measurement.
        same_person = len(same) > 0 and (same.all() or (same & (traits.nunique() > _MOST_LEVELS)).any())
        # One sign is enough where the name and the number of repeats speak too, as in a crossover trial.
        is_likely = is_named and repeated.nunique() >= _FEWEST_PATIENTS
        signs_needed = 1 if is_likely and not any(_restarts_at(site, who) for site in sites) else 2
        if int(same_arm) + int(same_person) >= signs_needed:
            found.append((is_named, who.nunique(), column.name, repeated))
    if not found:
        return None
    _, patients, name, repeated = max(found, key=lambda each: each[:2])
    rows = repeated.index[repeated == repeated.iloc[0]]
    return (
        f"{name!r} repeats: {len(traits):,} rows hold {patients:,} different values, and "
        f"{cells.show(repeated.iloc[0])} is in rows {rows[0]} and {rows[1]}. Each row was taken for a "
        f"patient, so the results are wrong if {name!r} is the patient. In that case name it in `id`. "
        + how_to_choose(arm.extract, rows)
    )


def how_to_choose(extract: Extract, rows: "pd.Index") -> str:
    """Advice on telling apart some rows of one patient."""
    table = pd.concat([extract.others, extract.table], axis="columns")
    differing = [str(name) for name in table if table[name][rows].nunique() > 1]
    if not differing:
        return "If a row was entered twice, remove it; otherwise choose one a patient with `rows`."
    advice = "Say in `rows` which row holds the outcome"
    for name in sorted(differing, key=lambda name: table[name].nunique()):
        if names.suggests(name, names.OCCASION):
            # An empty DTYPE marks ADaM's observed row, beside one that was carried forward.
            value = "" if (table[name][rows] == "").any() else table[name][rows[-1]]
            return f"{advice}, by a test such as {name} == {cells.show(value)}."
    return f"{advice}: these rows differ in {cells.listing(differing)}."


def _known(column: Column) -> "pd.Series":
    return column.values.where(column.without(column.missing_marks()).present)


def _restarts_at(site: "pd.Series", who: "pd.Series") -> bool:
    """Whether a number repeats only between sites, each of which counts its own patients."""
    return not pd.DataFrame({"site": site[who.index], "who": who}).duplicated().any()


def _could_identify(name: str, who: "pd.Series", repeated: "pd.Series") -> bool:
    many = repeated.nunique() >= _FEWEST_PATIENTS and len(repeated) > len(who) / 2
    return many and not names.suggests(name, names.STRATUM)
