"""How often each design makes each claim, in sentences. A study that learns no rule has only these."""

from collections.abc import Iterator, Sequence

import numpy as np

from simtrial.planning.matching import full_size_efforts
from simtrial.planning.variant import VariantResults
from simtrial.report import scale
from simtrial.results.claims import WHO_BENEFITS, Claim, label_of, own_eligibility
from simtrial.results.text import TextTable
from simtrial.results.wording import amount_within, listing

_TITLE = "How often each design's test favours a new arm, and what it takes (95% intervals in brackets)"


def of_test(view: VariantResults, name: str, subject: str) -> str:
    row = view.summary[name]
    early = f", and stops early in {scale.share(row, 'stopped_early')}" if row.get("stopped_early") else ""
    meaning = Claim.of(view.variant, name).meaning
    return f"{subject} shows that {meaning} in {scale.share(row, 'any_claimed')} of trials{early}."


def of_rule(view: VariantResults, name: str) -> Iterator[str]:
    row = view.summary[name]
    shown = [
        f"that {meaning} in {scale.share(row, f'{claim}_claimed')}"
        for claim, meaning in WHO_BENEFITS.items()
        if view.measure.effect_arms and not np.isnan(row.get(f"{claim}_claimed", np.nan))
    ]
    if shown:
        shown[0] += " of trials"
        among = f", from patients with {test}," if (test := own_eligibility(view.variant, name)) else ""
        yield f"Its own data{among} show {listing(shown, ', and ')}."


def overview(views: Sequence[VariantResults]) -> TextTable:
    efforts = max((view.efforts for view in views), key=len)
    rows: list[list[str]] = []
    for view in views:
        rows.append([view.name])
        for name in view.policies:
            spans = full_size_efforts(view.curves[name].figures)
            cells = [amount_within(each, spans[each]).replace(" million", "M") for each in efforts]
            rows.append(
                [label_of(view.variant, name), scale.share(view.summary[name], "any_claimed"), *cells]
            )
    return TextTable(_TITLE, ["policy", "power (any)", *map(views[0].measure.priced, efforts)], rows)
