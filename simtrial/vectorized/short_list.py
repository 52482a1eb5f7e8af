"""Say whether a study uses only what is known to give the engine's record by arrays.

A class that is not listed, or a key that is not listed and is set, sends the trial to SimPy. So a new feature
needs no change here. To list one, first let the studies of `tests/vectorized` use it.
"""

from collections.abc import Mapping

from simtrial.contracts import Options, Policy
from simtrial.protocol.plan import Plan
from simtrial.protocol.terms import Terms

_SHORT_LIST = {
    "simtrial.protocol.terms": {
        "Terms": "title units seed replicates patients checkpoints delta population analysis rule operations "
        "costs confirmatory keep_events parameters",
        "Units": "outcome currency",
    },
    "simtrial.protocol.operations": {
        "Operations": "sites eligibility consent randomization_delay randomization outcome_delay follow_up "
        "dropout adherence update_every pending max_screened max_duration max_turned_away",
        "Site": "name count opens arrivals clock rate_cv case_mix screening_time patience",
        "Period": "start rate",
        "Simple": "ratio",
        "Blocks": "ratio size strata",
        "Costs": "screening patient site_month site_start fixed",
        "Confirmatory": "patients alpha against",
    },
    "simtrial.protocol.units": {
        "Fixed": "days",
        "Exponential": "mean",
        "Gamma": "mean sd",
        "LogNormal": "mean sd",
        "Uniform": "low high",
    },
    "simtrial.contracts.analysis": {"Analysis": "adjust measure alpha sides margin"},
    "simtrial.contracts.looks": {"Looks": "outcomes events days shares"},
    "simtrial.outcomes.normal": {"NormalOutcome": "sd"},
    "simtrial.outcomes.binary": {"BinaryOutcome": ""},
    "simtrial.outcomes.count": {"CountOutcome": "dispersion zero_inflation"},
    "simtrial.outcomes.ordinal": {"OrdinalOutcome": "shares levels utilities"},
    "simtrial.outcomes.survival": {"SurvivalOutcome": "per horizon changes shape"},
    "simtrial.sources.null": {"NullPopulation": "better original outcome effects is_additive"},
    "populations.scenarios": {f"Scenario{number}": "better" for number in range(1, 7)},
    "populations.formula": {
        "FormulaPopulation": "better covariates correlation arms dose outcome drift",
        "Dose": "distribution percentiles mean",
    },
    "populations.distributions": {
        "NormalCovariate": "hidden mean sd",
        "UniformCovariate": "hidden low high",
        "LogNormalCovariate": "hidden mean sd",
        "BernoulliCovariate": "hidden p",
        "CategoricalCovariate": "hidden levels p",
    },
    "populations.fitted": {
        "Fitted": "better file data arm arms outcome covariates event missing missing_covariates categorical "
        "decimal encoding sheet id rows strata outcome_type levels utilities status horizon per start blank "
        "heterogeneity scale uncertainty effect suppose"
    },
    "policies.everyone": {"Everyone": "own_eligibility"},
    "monitors.group_sequential": {"GroupSequential": "looks alpha spending efficacy sd futility"},
    "monitors.settled": {"Settled": "looks epsilon probability"},
    "monitors.bayesian": {
        "Bayesian": "looks superiority inferiority equivalence allocation",
        "Equivalence": "margin probability",
        "Allocation": "power floor",
    },
}
# A kind is its class, and an estimator only reads the record. The rest hold what other trials use too.
_PASSED_OVER = ("kind", "estimator", "policies", "monitor", "grid", "assumptions")


def is_on_short_list(plan: Plan, policy: Policy) -> bool:
    return _is_listed([plan.study, plan.setting.outcome, policy, plan.monitor_of(policy)])


def _is_listed(value: object) -> bool:
    if isinstance(value, Mapping):
        return all(map(_is_listed, value.values()))
    if isinstance(value, list | tuple):
        return all(map(_is_listed, value))
    if not isinstance(value, Options):
        return True
    kind = Terms if isinstance(value, Terms) else type(value)
    if (keys := _SHORT_LIST.get(kind.__module__, {}).get(kind.__qualname__)) is None:
        return False
    listed = keys.split()
    return all(
        _is_listed(getattr(value, key))
        if key in listed
        else key not in value.model_fields_set or _is_default(getattr(value, key), field.default)
        for key, field in type(value).model_fields.items()
        if key not in _PASSED_OVER
    )


def _is_default(value: object, default: object) -> bool:
    return type(value) is type(default) and value == default
