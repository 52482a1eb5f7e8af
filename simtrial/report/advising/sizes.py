"""The answer of `simtrial size`, and the words for every remark that a search makes."""

from collections.abc import Sequence

from simtrial.planning.candidates import candidates_in
from simtrial.planning.goals import Goal, Remark, Row
from simtrial.report.advising.power import aim, definitions
from simtrial.report.comparison import BRACKETS, filled_table
from simtrial.report.protocol.assumptions import unit_of
from simtrial.results.advice import Advice
from simtrial.results.grid_words import variant_in_words
from simtrial.results.monte_carlo import Z_95
from simtrial.results.text import table_of_rows
from simtrial.results.wording import listing
from simtrial.study.definition import Study, plans_of

_NONE = "No size up to {size} is enough for {policy}. "
_NONE_ON_LADDER = (
    "No size up to {size:.0f} is enough for {policy} to keep regret within {target:g} with probability "
    "{assurance:g}. "
)
REMARKS = {
    "none_on_ladder": _NONE_ON_LADDER + "Raise `patients` to search further.",
    "ladder_cut_short": _NONE_ON_LADDER
    + "No trial enrolled more than {reached}: lift the limit that stopped them.",
    "none_searched": _NONE + "Raise `patients` to search further.",
    "no_events": "Almost no trial had a patient with an event, or any outcomes that differed, so there was "
    "nothing to compare. Check the population's risks, and that follow-up is long enough.",
    "no_test": "Its trials allow no test, since {why}.",
    "no_hypothesis": "Its monitor tests no hypothesis. Choose another, such as `group-sequential`.",
    "no_subgroup": "It tests no subgroup. The monitor `enrichment` does.",
    "no_gain": "One arm is best for every patient, so no rule can beat it, however large the trial.",
    "control_is_best": "The control is best for every patient, so no rule can beat it.",
    "only_by_chance": "It found that the effect differs hardly more often than chance would. Either the "
    "effect is the same for all, on the model's own scale, or far more patients are needed.",
    "no_benefit": "The new treatment is truly no better than the control, so more patients cannot help. "
    "Check `better` and the arms' order. To show that it is not much worse, set `analysis.margin`.",
    "beyond_margin": "The new treatment is truly worse than the control by `analysis.margin` or more, so "
    "more patients cannot help.",
    "closed_early": _NONE
    + "Its trials closed before they were full: lift the limit, or let more patients arrive.",
    "last_look": _NONE + "Its last look ends the trial: make that later, or give the looks as `shares`.",
    "smallest_tried": "The smallest size tried, {size}, is enough for {policy}. Lower `patients` to go on.",
    "smallest_allowed": "The smallest size that is allowed, {size}, is enough for {policy}.",
    "open_limit": "An open limit lies beyond the sizes tried.",
    "beyond_bound": "Where `patients` is empty, no size up to {size:,} is enough.",
    "pilot_is_enough": "The bound is not stretched below {size} patients. The pilot's size is "
    "already enough.",
    "pilot_stopped_short": "{short} of the {trials} trials of {policy} stopped short of the pilot's size, so "
    "their gap gives no size. Lower --pilot-size, or lift the limit that stopped them.",
    "no_gap": "Some trials of {policy} have no value, so there is no gap. Use a larger table.",
    "from_bound": "These sizes stretch a worst-case bound from one pilot, and the gap grows with the number "
    'of bootstrapped trials. Check them by simulation, with the population kind "fitted".',
    "pilot_effect": "Unless the population states an “effect”, this power rests on the average effect in "
    "your data, and a pilot that overstates it gives too small a trial. State the least effect that is "
    "worth finding.",
    "floor": "The trial cannot see {hidden}, so at any size regret stays above about {regret:.3g} ± "
    "{error:.1g}, that of the best rule on what it can see.{where}",
    "below_floor": "No size can reach the goal for regret where the trial cannot see {hidden}: the best rule "
    "on what it can see has about {regret:.3g} ± {error:.1g}.{where}",
    "left_out": "A wider `eligibility`, or a looser goal for regret. The design gives the control to all "
    "without {test}, which alone costs about {regret:.3g} ± {error:.1g} at any size.",
    "delta_is_no_margin": "`delta` only sets which arm a rule prefers, and has no part in the test. For "
    "non-inferiority, say in `analysis.margin` how much worse the new arm may be.",
    "adjusted_alike": "The study has no [analysis], so every design's test was adjusted for all the "
    "covariates, to compare like with like. Declare one to choose the test yourself.",
    "unlike_patients": "The grid changes the patients or the truth on which a rule is scored, and regrets in "
    "different populations are not ranked against each other. To compare designs that enroll different "
    "patients, give each its own `eligibility` under [policies], in place of the grid.",
    "unlike_tests": "The grid changes the analysis, and powers under unlike tests are not ranked against "
    "each other.",
}


def word_remark(remark: Remark | str) -> str:
    if isinstance(remark, str):
        return remark
    cause, figures = remark
    if cause == "claims":
        return definitions(figures["candidates"], figures["claim"])
    if cause == "obstacle":
        return _NONE.format_map(figures) + word_remark(figures["obstacle"])
    return REMARKS[cause].format_map(figures)


def word_remarks(rows: Sequence[Row], remarks: Sequence[Remark | str]) -> tuple[list[Row], list[str]]:
    """The rows with their notes as text, and every distinct note."""
    rows = [row | {"note": row["note"] and word_remark(row["note"])} for row in rows]
    notes = [*(row["note"] for row in rows if row["note"]), *map(word_remark, remarks)]
    return rows, list(dict.fromkeys(notes))


def advice_on_sizes(rows: Sequence[Row], goal: Goal, notes: Sequence[str], study: Study | None) -> Advice:
    unit = unit_of(plans_of(study)[0]) if study else ""
    target = f"{goal.targets[0].regret:g}{unit}" if len(goal.targets) == 1 else "its target"
    claim = aim(candidates_in(study, ()), goal.claim) if study and goal.power else ""
    chances = {f"keep regret within {target}": goal.targets and 1 - goal.alpha, claim: goal.power}
    job = listing([f"{end} in {chance * 100:g}% of trials" for end, chance in chances.items() if chance])
    if sizes := sorted(row["patients"] for row in rows if row["patients"]):
        extent = " to ".join(dict.fromkeys(f"{size:,}" for size in (sizes[0], sizes[-1])))
        where = ", where a size was found" * (len(sizes) < len(rows))
        headline = f"To {job}, a trial needs about {extent} patients{where}."
    else:
        headline = f"No size was found that is enough to {job}."
    margin = ["These are the least sizes, with no margin for safety."] * bool(sizes)
    hidden = ["note", "claim", *["variant"] * (not _varies(rows, "variant"))]
    hidden += ["target"] * all(row.get("target") == row.get("epsilon") for row in rows)
    headings = {
        "policy": "design",
        "variant": "with",
        "screened": "screenings",
        "probability": "regret low enough",
        "power": f"power ({goal.claim})",
    } | {name: f"{name} ({unit.strip()})" for name in ("epsilon", "target") if unit}
    cells = [{headings.get(name, name): cell for name, cell in _cells(row, hidden).items()} for row in rows]
    plain = table_of_rows("", cells)
    table = filled_table(
        BRACKETS * any(f"{name}_lower" in rows[0] for name in rows[0]),
        [dict(zip(plain.headings, row, strict=True)) for row in plain.rows],
    )
    return Advice(
        headline, [*margin, *notes], question=f"How many patients does it take to {job}?", table=table
    )


def _varies(rows: Sequence[Row], name: str) -> bool:
    return len({row.get(name) for row in rows}) > 1


def _cells(row: Row, hidden: list[str]) -> Row:
    """One row of the table of sizes, in which a figure's limits share its cell."""
    cells = {}
    for name, figure in row.items():
        if name in hidden or name.endswith(("_lower", "_upper", "_se")):
            continue
        if f"{name}_lower" in row:
            cells[name] = _within_limits(row, name)
        elif name in ("probability", "power") and figure is not None:
            cells[name] = _chance(figure, row.get(f"{name}_se"))
        else:
            cells[name] = variant_in_words(figure) if name == "variant" else figure
    return cells


def _chance(share: float, error: float | None) -> str:
    if not error:
        return f"{share:.0%}"
    return f"{share:.1%} ({max(share - Z_95 * error, 0):.1%} to {min(share + Z_95 * error, 1):.1%})"


def _within_limits(row: Row, name: str) -> str:
    figures = (row.get(name + part) for part in ("", "_lower", "_upper"))
    text, low, high = ("" if each is None else f"{each:,.{int(name == 'months')}f}" for each in figures)
    limits = f"{low} to {high}" if low and high else f"at least {low}" if low else high and f"at most {high}"
    return f"{text or 'none'} ({limits})" if limits else text
