"""Define the commands `simtrial init` and `simtrial list`."""

import json
import re
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from simtrial.cli import data_options as options
from simtrial.cli.studies import tell_accounts
from simtrial.cli.terminal import (
    AsJson,
    Replicates,
    Seed,
    Settings,
    changes_from,
    print_json,
    quiet_output,
    tell,
)
from simtrial.errors import InputError, suggest

if TYPE_CHECKING:
    from simtrial.study.catalog import Kind


def init(
    name: Annotated[
        str, Argument(metavar="[NAME]", help="The file to write. A bundled study's name copies that study.")
    ] = "study",
    data: Annotated[
        Path | None,
        Option("--from", metavar="DATA", help="A pilot's file, from which to learn the patients."),
    ] = None,
    arm: Annotated[str | None, options.ARM] = None,
    outcome: Annotated[str | None, options.OUTCOME] = None,
    covariates: Annotated[str | None, options.COVARIATES] = None,
    better: Annotated[str | None, options.BETTER] = None,
    arms: options.Arms = None,
    event: options.Event = None,
    missing: options.Missing = None,
    id: options.Id = None,
    rows: options.Rows = None,
    visits: options.Visits = None,
    visit: options.Visit = None,
    strata: options.Strata = None,
    status: options.Status = None,
    horizon: options.Horizon = None,
    per: options.Per = None,
    start: options.Start = None,
    blank: options.Blank = None,
    exposure: options.Exposure = None,
    outcome_type: options.OutcomeType = None,
    levels: options.Levels = None,
    utilities: options.Utilities = None,
    patients: options.Patients = None,
    replicates: Replicates = None,
    seed: Seed = None,
    settings: Settings = None,
) -> None:
    """Write a commented study to start from."""
    from simtrial.study.files import bundled
    from simtrial.study.starter import starter_study

    path = Path(name if name.endswith(".toml") else f"{name}.toml")
    keys = options.data_keys(
        arm=arm,
        outcome=outcome,
        covariates=covariates,
        better=better,
        arms=arms,
        event=event,
        missing=missing,
        id=id,
        rows=rows,
        visits=visits,
        visit=visit,
        strata=strata,
        status=status,
        horizon=horizon,
        per=per,
        start=start,
        blank=blank,
        exposure=exposure,
        outcome_type=outcome_type,
        levels=levels,
        utilities=utilities,
    )
    changes = changes_from(settings, replicates=replicates, seed=seed)
    if data is not None:
        text = starter_study(_from_pilot(data, keys, patients, changes, path))
    elif keys or changes or patients is not None:
        raise InputError("these options describe a study of a pilot. Name its file with --from DATA.")
    else:
        text = bundled()[name].read_text(encoding="utf-8") if name in bundled() else starter_study()
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"cannot write {path} ({error.strerror}). Give another name.") from None
    tell(f"Wrote {path}. Run it with: simtrial run {path} --out results/{path.stem}")
    if data is not None:
        tell(
            "A pilot's file does not give your sites, prices or wait for an outcome. Until the study does,\n"
            "  one patient arrives a day and nothing has a price. To find a size, use `simtrial design`."
        )


def _from_pilot(
    data: Path, keys: dict[str, Any], patients: int | None, changes: dict[str, Any], path: Path
) -> dict[str, Any]:
    """Return the study to write at `path`, after validating it and showing its account."""
    from simtrial.parsing import kinds
    from simtrial.study.definition import Study
    from simtrial.study.editing import changed
    from simtrial.study.starter import bearable_adjustment, starter_table

    if lacking := [f"--{key}" for key in ("arm", "outcome", "covariates") if key not in keys]:
        raise InputError(f"--from needs the pilot's columns. Give {' and '.join(lacking)}.")
    file, folder = data.expanduser().resolve(), path.resolve().parent
    # A study that names its data from its own folder can be moved with them.
    file = file.relative_to(folder) if file.is_relative_to(folder) else file
    population = {"kind": "fitted", "file": file.as_posix(), "better": "higher", **keys, "uncertainty": True}
    table = changed(starter_table(population, patients) | {"analysis": {}}, changes)
    with quiet_output(), kinds.relative_to(folder):
        tell_accounts(study := Study(**table))
    dropout: dict[str, str] = getattr(study.population, "dropout", dict)()
    if dropout and "dropout" not in table.get("operations", {}):
        table["operations"] = table.get("operations", {}) | {"dropout": dropout}
    if "adjust" in table["analysis"]:
        return table
    if (adjust := bearable_adjustment(study)) != "all":
        tell("The trial is too small to adjust for every covariate. In [analysis], name the most prognostic.")
    return changed(table, {"analysis.adjust": adjust})


def list_kinds(
    name: Annotated[
        str | None,
        Argument(metavar="[NAME]", help="Only this family, such as policies, or this kind, such as frugal."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """List every kind with its options, and the bundled studies."""
    from itertools import takewhile

    from simtrial.study.catalog import Kind, all_kinds
    from simtrial.study.files import bundled

    entries = list(all_kinds())
    for study, path in bundled().items():
        comment = takewhile(lambda line: line.startswith("# "), path.read_text(encoding="utf-8").splitlines())
        entries.append(Kind("study", study, " ".join(line[2:] for line in comment), []))
    if name is not None:
        entries = _called(name, entries)
    if as_json:
        print_json(
            [entry._asdict() | {"options": [key._asdict() for key in entry.options]} for entry in entries]
        )
        return
    for entry in entries:
        print(textwrap.fill(f"{entry.family} {entry.kind}: {entry.description}", 110, subsequent_indent="  "))
        for key in entry.options:
            default = "" if key.default is None else f" = {json.dumps(key.default)}"
            line = f"{key.name}{' (required)' if key.required else default}: {key.description}"
            print(textwrap.fill(line, 110, initial_indent="    ", subsequent_indent="        "))
        print()


def _called(name: str, entries: "list[Kind]") -> "list[Kind]":
    """Select the entries that `name` asks for. A family answers to its plural too."""
    sought = name.strip().lower()
    family = re.sub("ies$", "y", sought).removesuffix("s")
    if chosen := [entry for entry in entries if entry.family == family or entry.kind.lower() == sought]:
        return chosen
    known = dict.fromkeys([entry.family for entry in entries] + [entry.kind for entry in entries])
    raise InputError(f"there is no family or kind {name!r}. {suggest(name, known)}")
