"""Word a real trial's tree so that it can be kept, and applied without any software."""

from simtrial.errors import printable
from simtrial.report.real.answer import answer, tree_title
from simtrial.report.real.stages import second_tree_lines
from simtrial.results.findings import Findings
from simtrial.results.manifest import DISTRIBUTION, version
from simtrial.results.text import paragraph

NOT_ADVICE = (
    "The trial does not show that it beats one arm for all. Take it as a hypothesis for another trial, and "
    "not as advice on treatment."
)


def missing_values(found: Findings) -> list[str]:
    """Say what stands in for a missing value of each covariate that the tree asks about."""
    leaves = found.rule.tree.leaves if found.rule else ()
    asked = " ".join(condition for leaf in leaves for condition in leaf.conditions)
    return [
        f"If {name} is missing, take it as {fill if isinstance(fill, str) else format(fill, '.6g')}."
        for name, fill in found.fills.items()
        if name in asked
    ]


def rule_text(found: Findings) -> str:
    tree = str(found.rule.tree).split("\n") if found.rule else []
    standing = "The trial's claims are for the full rule. The tree itself is not tested."
    source = (
        f"From {found.account.source} (SHA-256 {found.account.sha256}), by simtrial "
        f"{version(DISTRIBUTION)} with the seed {found.plan.study.seed}."
    )
    sections = [
        [paragraph(answer(found).headline)],
        map(printable, [f"{tree_title(found)}:", *tree, *missing_values(found)]),
        *filter(None, [second_tree_lines(found)]),
        [paragraph(standing if found.supports_rule else NOT_ADVICE), printable(source)],
    ]
    return "\n\n".join(map("\n".join, sections)) + "\n"
