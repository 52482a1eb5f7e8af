"""A second randomization, and the comparison of regimes, in words."""

from collections.abc import Iterator

from simtrial.contracts import Setting
from simtrial.protocol.plan import Plan
from simtrial.results.wording import listing
from simtrial.study.editing import as_data


def second_randomization(plan: Plan) -> Iterator[str]:
    if not (second := plan.setting.second):
        return
    who = f"those with {second.who.text} are" if second.who else "all who attend are"
    arms = listing([f"“{arm}”" for arm in second.arms], " or ")
    yield (
        f"At the visit {plan.setting.visits[second.after].name}, {who} randomized again, "
        f"with equal chances, to {arms}. The first arms' formulas hold only for the others."
    )
    for arm, formula in as_data(plan.study.population)["second"]["arms"].items():
        name = plan.setting.outcome.mean_name
        yield f"On the second arm “{arm}”, a patient's {name} is {formula}, where “first” is their first arm."


def what_is_compared(setting: Setting) -> str:
    """It follows the estimand's sentence."""
    if not setting.second:
        return ""
    if setting.compared == setting.arms:
        return " Each first arm's mean is an average over the second arms, as they are randomized."
    return (
        " A regime FIRST/SECOND gives everyone that first arm, and that second arm to those who are due one. "
        "Its mean is estimated from the patients who follow it, of whom those on its second arm are "
        "weighted to stand for all who were randomized again."
    )
