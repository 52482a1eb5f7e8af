"""Word what a real trial with two stages showed of its embedded regimes and its second arms."""

import math
from collections.abc import Iterator

from simtrial.errors import printable
from simtrial.results.findings import Findings
from simtrial.results.text import TextTable
from simtrial.results.wording import number

SECOND_TREE = "An exploratory tree for the second arm, among those randomized again"


def regime_sentences(found: Findings) -> Iterator[str]:
    setting = found.design.setting
    means = {name: found.row[f"regime:{name}"] for name in setting.regimes}
    if known := [name for name in means if not math.isnan(means[name])]:
        best = max(known, key=lambda name: setting.sign * means[name])
        yield (
            f"Of the {len(means)} embedded regimes, “{best}” has the best estimate, "
            f"{number(means[best], digits=4)} (standard error {number(found.row[f'regime_se:{best}'])}). "
            "That is no test, and picking the best overstates it."
        )
    if setting.compared == setting.arms:
        yield (
            "The test is of the first arms, with the second arms as they were given. To test regimes, name "
            "them in `analysis.regimes`."
        )


def regimes_table(found: Findings) -> TextTable | None:
    if not (setting := found.design.setting).second:
        return None
    rows = [
        [name, number(found.row[f"regime:{name}"], digits=4), number(found.row[f"regime_se:{name}"])]
        for name in setting.regimes
    ]
    title = "The embedded regimes: a first arm, then a second for those who are randomized again"
    return TextTable(title, ["regime", setting.outcome.mean_name, "standard error"], rows)


def second_tree_lines(found: Findings) -> list[str]:
    if not (tree := found.rule and found.rule.second_tree):
        return []
    return [printable(line) for line in (f"{SECOND_TREE}:", *str(tree).split("\n"))]
