"""List the two-stage populations of benchmarks/stages.py, as study keys. All are made up.

Effects are of clinical size: a modifier moves a contrast by 0.2 to 0.45 standard deviations of the noise, or
0.5 to 0.9 in log odds, for each of its own. The outcome comes at 12 weeks, and 30 patients arrive a month.
"""

OPERATIONS = {"outcome_delay": "12 weeks", "sites": [{"arrivals": "30 / month"}]}


def normal(*names):
    return dict.fromkeys(names, "normal")


def share(p):
    return {"kind": "bernoulli", "p": p}


def risk(log_odds):
    return f"1 / (1 + exp(-({log_odds})))"


def case(patients, covariates, outcome, reading, early, who, carried_on, second, **keys):
    population = {
        "kind": "formula",
        "covariates": covariates,
        "outcome": outcome,
        "visits": {"week6": {"at": "6 weeks", "outcome": reading, "arms": early}},
        "arms": dict.fromkeys(early, carried_on) if isinstance(carried_on, str) else carried_on,
        "second": {"after": "week6", "arms": second} | ({"who": who} if who else {}),
    }
    return {"patients": patients, "population": population | keys, "operations": OPERATIONS}


DEVELOPED_ON = {
    "depression": case(
        500,
        normal("severity", "anxiety", "age", "sleep", "duration") | {"female": share(0.6)},
        "normal",
        "normal",
        {"drug": "-0.4 * severity", "therapy": "-0.4 * severity + 0.1 - 0.45 * anxiety"},
        "week6 < 0.3",
        "0.6 * week6 + 0.2 * age",
        {"switch": "0.6 * week6 + 0.2 * age", "augment": "0.6 * week6 + 0.2 * age + 0.1 + 0.35 * sleep"},
    ),
    "smoking": case(
        800,
        normal("dependence", "metabolism", "age", "mood") | {"partner": share(0.35)},
        "binary",
        "binary",
        {
            "patch": risk("-0.7 - 0.6 * dependence"),
            "tablet": risk("-0.6 - 0.6 * dependence + 0.7 * metabolism"),
        },
        "week6 == 0",
        risk("0.9 - 0.3 * dependence"),
        {
            "more": risk("-1.1 - 0.3 * dependence"),
            "counselling": risk("-1.2 - 0.3 * dependence - 0.7 * mood"),
        },
    ),
}
# No trial of these was run before the method was settled.
HELD_OUT = {
    "ADHD": case(
        400,
        normal("symptoms", "age", "conduct", "school") | {"medicated": share(0.3)},
        "normal",
        "normal",
        {"behavioural": "-0.3 * symptoms", "medication": "-0.3 * symptoms - 0.15 + 0.6 * medicated"},
        "week6 < 0.5",
        {"behavioural": "0.5 * week6", "medication": "0.5 * week6 - 0.2 + 0.4 * medicated"},
        {
            "intensify": "0.5 * week6 + (first == 'medication') * (0.4 * medicated - 0.2)",
            "combine": "0.15 * week6 - 0.1 + 0.25 * conduct "
            "+ (first == 'medication') * (0.4 * medicated - 0.2)",
        },
    ),
    "lupus": case(
        800,
        normal("activity", "interferon", "age", "kidney", "complement", "weight") | {"steroids": share(0.5)},
        "binary",
        "binary",
        {
            "standard": risk("-0.3 - 0.8 * activity"),
            "biologic": risk("-0.7 - 0.8 * activity + 1.4 * (interferon > 0.4)"),
        },
        "week6 == 0",
        risk("1.1 - 0.3 * kidney"),
        {
            "switch": risk("-0.8 - 0.3 * kidney"),
            "add": risk("-0.7 - 0.3 * kidney + 0.9 * tanh(1.5 * complement)"),
        },
    ),
    "weight loss": case(
        600,
        normal("weight", "age", "bingeing", "activity", "income", "stress", "sleep", "glucose"),
        "normal",
        "normal",
        {"app": "0.3 * age", "coach": "0.3 * age + 0.1 + 0.2 * stress - 0.2 * activity + 0.15 * weight"},
        None,
        "0",
        {
            "continue": "0.7 * week6 + 0.2 * glucose",
            "meals": "0.55 * week6 + 0.2 * glucose - 0.15 * bingeing + 0.15 * income",
        },
    ),
}
