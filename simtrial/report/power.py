"""How often each design makes each claim, in sentences. A study that learns no rule has only these."""

from collections.abc import Iterator, Sequence

import numpy as np

from simtrial.planning.matching import full_size_efforts
from simtrial.planning.variant import VariantResults
from simtrial.report import scale
from simtrial.results.text import TextTable
from simtrial.results.wording import amount_within

_TITLE = "How often each design rejects a null hypothesis, and what it takes (95% intervals in brackets)"


def of_test(view: VariantResults, name: str, subject: str) -> str:
    row = view.summary[name]
    early = f", and stops early in {scale.share(row, 'stopped_early')}" if row.get("stopped_early") else ""
    return f"{subject} rejects a null hypothesis in {scale.share(row, 'rejected')} of trials{early}."


def of_rule(view: VariantResults, name: str) -> Iterator[str]:
    row = view.summary[name]
    if view.measure.effect_arms and not np.isnan(row.get("gain_claimed", np.nan)):
        yield (
            f"In {scale.share(row, 'gain_claimed')} of trials, the trial's own data show that its rule beats "
            "one arm for all."
        )


def overview(views: Sequence[VariantResults]) -> TextTable:
    efforts = max((view.efforts for view in views), key=len)
    rows: list[list[str]] = []
    for view in views:
        rows.append([view.name])
        for name in view.policies:
            spans = full_size_efforts(view.curves[name].figures)
            cells = [amount_within(each, spans[each]).replace(" million", "M") for each in efforts]
            rows.append([name, scale.share(view.summary[name], "rejected"), *cells])
    return TextTable(_TITLE, ["policy", "rejects", *efforts], rows)
