"""Make the report of one real trial."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import groupby

from matplotlib.figure import Figure

from simtrial.analysis.tree import Tree
from simtrial.data.coding import NO_COVARIATE
from simtrial.parsing import kinds
from simtrial.plots import real_trial as plots
from simtrial.report.drawings import Drawing, svg_of
from simtrial.report.page import TreeDiagram, rendered
from simtrial.report.real import answer as words
from simtrial.report.real.rule import NOT_ADVICE, missing_values
from simtrial.report.real.stages import SECOND_TREE, regimes_table
from simtrial.results.findings import Findings
from simtrial.results.manifest import DISTRIBUTION, version
from simtrial.results.text import TextTable

MOST_IN_FOREST, LEADING_COVARIATES, MOST_ARMS_DRAWN, MOST_MODIFIERS_LISTED = 8, 3, 4, 15


def report_of(found: Findings) -> bytes:
    row, design = found.row, found.design
    modifiers = [[name, words.p_text(row[f"differs_p:{name}"])] for name in row["modifiers"]]
    # A forest plot is of the first arms, and so cannot go with a test of regimes.
    has_subgroups = (
        design.setting.compared == design.setting.arms and NO_COVARIATE not in design.coding.levels
    )
    contents = {
        "found": found,
        "title": found.plan.study.title or f"Analysis of {found.account.source}",
        "extent": words.extent(found),
        "answer": words.answer(found),
        "claims": words.claims_table(found),
        "looks": words.looks_table(found),
        "effects": list(words.effect_sentences(found)),
        "modifiers": TextTable(
            "The evidence that a covariate changes the effect, strongest first",
            ["covariate", "allowing for all the tests"],
            modifiers[:MOST_MODIFIERS_LISTED],
        ),
        "flow": _drawing("Patient flow", partial(plots.patient_flow, found), ""),
        "subgroups": list(_subgroups(found)) if row["observed"] and has_subgroups else [],
        "tree": _tree(None if found.rule is None else found.rule.tree, words.tree_title(found)),
        "second_tree": _tree(None if found.rule is None else found.rule.second_tree, SECOND_TREE),
        "regimes": regimes_table(found),
        "not_advice": NOT_ADVICE,
        "missing_values": missing_values(found),
        "benefit": _benefit(found) if found.held_out else None,
        "estimator": kinds.name_of("estimators", type(design.policy.estimator)),
        "version": version(DISTRIBUTION),
    }
    return rendered("real_trial.html", contents)


def _drawing(title: str, plot: Callable[[], Figure], caption: str) -> Drawing:
    return Drawing(title, svg_of(plot, title), caption)


def _subgroups(found: Findings) -> Iterator[Drawing]:
    arms, covariates = found.design.setting.arms, found.row["modifiers"] or list(found.design.coding.levels)
    forest_caption = (
        "The analysis within each group, with 95% intervals that allow neither for the number of groups nor "
        "for any interim looks. Judge a group against the dashed overall effect, and not against no effect."
    )
    if len(covariates) > MOST_IN_FOREST:
        forest_caption += f" These are {MOST_IN_FOREST} of {len(covariates)} covariates."
    if len(arms) - 1 > MOST_ARMS_DRAWN:
        forest_caption += f" Only the first {MOST_ARMS_DRAWN} arms are drawn."
    caption = (
        "These covariates were picked for having the strongest evidence, so their trends are overstated."
    )
    if found.row["modifiers"] and not found.significant_modifiers:
        caption += " None is more than chance would give."
    plan = found.design.analysis
    side = f"{'above' if plan.direction > 0 else 'below'} {plan.is_ratio:d}"
    for arm, name in enumerate(arms[1 : 1 + MOST_ARMS_DRAWN], start=1):
        pair = f"“{name}” against “{arms[0]}”"
        axis = f"{words.measure_name(found).capitalize()}: {side} favours {name}"
        plot = partial(plots.forest, found, covariates[:MOST_IN_FOREST], arm, axis)
        yield _drawing(f"Subgroups: {pair}", plot, forest_caption)
        if leading := found.row["modifiers"][:LEADING_COVARIATES]:
            axis = words.measure_name(found, "difference").capitalize()
            plot = partial(plots.effect_by_covariate, found, leading, arm, axis)
            yield _drawing(f"The effect against the leading covariates: {pair}", plot, caption)


def _tree(tree: Tree | None, title: str) -> TreeDiagram | None:
    if not tree:
        return None
    branches = [(first, [*own]) for first, own in groupby(tree.rows(), lambda leaf: leaf["first"])]
    loss = f"It gives {tree.agreement:.1%} of these patients the same arm as the full rule."
    return TreeDiagram(title, branches, f"{loss} The tree itself is not tested.")


def _benefit(found: Findings) -> Drawing:
    setting = found.design.setting
    arm = f"“{setting.arms[1]}”" if len(setting.arms) == 2 else "each patient's most promising arm"
    caption = (
        f"The {words.measure_name(found, 'difference')} between {arm} and “{setting.arms[0]}”, signed so "
        "that higher is better. Each patient's benefit was predicted by a rule that had not seen them. If "
        "the rule tells patients apart, the observed benefit rises from left to right. A group gains from "
        "the control only where it falls below 0."
    )
    title = "Benefit" + ", net of δ" * bool(setting.costs.any())
    return _drawing(
        "Held-out benefit by predicted benefit", partial(plots.held_out_benefit, found, title), caption
    )
