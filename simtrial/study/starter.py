"""Compose the study file that `simtrial init` writes."""

import json
import math
import re
import textwrap
from typing import Any

from simtrial.contracts import Analysis, Options
from simtrial.parsing import kinds
from simtrial.protocol.criteria import SITE
from simtrial.protocol.operations import Confirmatory, Costs, Operations, Site
from simtrial.study.catalog import TABLES, keys_of
from simtrial.study.definition import Study, plans_of

# The defaults of `frugal` suit only some goals. A grid of both options would take longer to search.
_STARTER_POLICIES = {
    "conventional": {"kind": "everyone", "estimator": "joint-gp"},
    "active": {"kind": "frugal", "estimator": "joint-gp"},
    "selective": {"kind": "frugal", "estimator": "joint-gp", "by_lot": 0.1},
    "quicker": {"kind": "frugal", "estimator": "joint-gp", "screen_ratio": 2},
    "regression": {"kind": "everyone", "estimator": "glm"},
}
_STARTER_PATIENTS = 300
# The usual rule of thumb, which leaves room to try a smaller trial.
_PATIENTS_PER_TERM = 10


def starter_table(population: dict[str, Any] | None = None, patients: int | None = None) -> dict[str, Any]:
    """Return the keys that a first study sets."""
    patients = _STARTER_PATIENTS if patients is None else patients
    return {
        "patients": patients,
        "checkpoints": [patients // 3, 2 * patients // 3] if patients >= 3 else [],
        "population": population or {"kind": "scenario-2"},
        "policies": _STARTER_POLICIES,
        "analysis": {"adjust": "all"},
    }


def bearable_adjustment(study: Study) -> list[str] | str:
    """Return "all", or as many covariates as the trial can comfortably adjust for, in their order."""
    plan = min(plans_of(study), key=lambda plan: plan.setting.patients)
    room, chosen = plan.setting.patients // _PATIENTS_PER_TERM, []
    terms = {name: len(levels) - 1 if levels else 1 for name, levels in plan.coding.levels.items()}
    if sum(terms.values()) <= room:
        return "all"
    for name, count in terms.items():
        # In a list, that name could also mean the trial's own sites.
        if count <= room and name != SITE:
            chosen.append(name)
            room -= count
    return chosen or "none"


def starter_study(table: dict[str, Any] | None = None) -> str:
    """Compose a study that runs as it is. Each key that `table` lacks is in a comment, with its default."""
    table = table or starter_table()
    operations = table.get("operations", {})
    sites = operations.get("sites", {})
    sections = [
        "# Run this with `simtrial run FILE --out DIR`. `simtrial list` shows every kind and its options.",
        _section(
            "", Study, table, skip={"population", "policies", "parameters", "grid", "assumptions", *TABLES}
        ),
        _varied_section("parameters", table, example={"benefit": 0.3}),
        _plug_in_section("population", "populations", table["population"]),
        *(
            _plug_in_section(f"policies.{_key(name)}", "policies", own)
            for name, own in table["policies"].items()
        ),
        _section("[analysis]", Analysis, table.get("analysis", {})),
        _section("[operations]", Operations, operations, skip={"sites"}),
        *(
            _section("[[operations.sites]]", Site, site)
            for site in (sites if isinstance(sites, list) else [sites])
        ),
        _section("[costs]", Costs, table.get("costs", {})),
        _section(
            "[confirmatory]" if "confirmatory" in table else "# [confirmatory]",
            Confirmatory,
            table.get("confirmatory", {}),
        ),
        _varied_section("assumptions", table, example={"operations.dropout": [0, 0.2]}),
        _varied_section("grid", table, example={"operations.consent": [0.5, 1]}),
    ]
    return "\n\n".join(sections) + "\n"


def _varied_section(name: str, table: dict[str, Any], example: dict[str, Any]) -> str:
    given = [_line(*pair) for pair in table.get(name, {}).items()]
    lines = given or [f"# {_line(*pair)}" for pair in example.items()]
    return "\n".join([f"[{name}]", f"# {Study.model_fields[name].description}", *lines])


def _plug_in_section(name: str, family: str, chosen: dict[str, Any] | str) -> str:
    chosen = {"kind": chosen} if isinstance(chosen, str) else chosen
    header = f"[{name}]\n{_line('kind', chosen['kind'])}"
    # A DataFrame cannot be written in a file.
    return _section(header, kinds.find(family, chosen["kind"]), chosen, skip={"data"})


def _section(header: str, table: type[Options], chosen: dict[str, Any], skip: set[str] | None = None) -> str:
    lines = [header] if header else []
    for key in sorted(keys_of(table), key=lambda key: key.name not in chosen):
        if key.name not in (skip or ()):
            lines += textwrap.wrap(key.description, 110, initial_indent="# ", subsequent_indent="# ")
            line = _line(key.name, chosen.get(key.name, key.default))
            lines.append(line if key.name in chosen else f"# {line}")
    return "\n".join(lines)


def _line(key: str, value: Any) -> str:
    return f"{_key(key)} = {_inline(value)}"


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _inline(name)


def _inline(value: Any) -> str:
    """Write a value as TOML on one line, which tomli_w does not do."""
    if isinstance(value, dict):
        return f"{{ {', '.join(_line(*pair) for pair in value.items())} }}" if value else "{}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    return "..." if value is None else json.dumps(value, ensure_ascii=False)
