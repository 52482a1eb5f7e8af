"""Measure the coverage and the levels in docs/background/survival.md."""

from measured import Rows, main, mean, percent, run

import simtrial

RISK = "0.05 * exp(0.5 * risk)"
# The control's hazards and the treatment's, before and after 6 months, and the hazard ratio if there is one.
# In the second case the arms mirror each other, so their survival curves are the same.
CASES = {
    "none": (RISK, RISK, 1.0),
    "none on average": (f"{RISK} * exp(0.4 * marker)", f"{RISK} * exp(-0.4 * marker)", 1.0),
    "small, delayed": (RISK, [RISK, f"{RISK} * 0.75 * exp(-0.8 * marker)"], None),
}
SEEDS = {"none": 1400, "none on average": 1402, "small, delayed": 1403}


def study(case: str, replicates: int) -> simtrial.Study:
    control, treated, _ = CASES[case]
    return simtrial.Study(
        seed=SEEDS[case],
        replicates=replicates,
        patients=300,
        keep_events=0,
        population={
            "kind": "formula",
            "outcome": {"kind": "survival", "per": "month", "horizon": 24, "changes": [6]},
            "covariates": {"risk": {"kind": "normal"}, "marker": {"kind": "normal"}},
            "arms": {"control": control, "treated": treated},
        },
        policies={
            "everyone": {"kind": "everyone", "estimator": "glm"},
            "frugal": {"kind": "frugal", "estimator": "joint-gp"},
        },
        operations={
            "dropout": {"control": "10% / year", "treated": "20% / year"},
            "sites": [{"arrivals": "8 / month"}],
        },
        # Only with no effect for anyone is every rule no better than the control.
        confirmatory={"patients": 200} if case == "none" else None,
    )


def coverage(trials: int = 200) -> Rows:
    yield [
        *("effect", "policy", "screened", "true", "estimate"),
        *("95% interval covers, %", "hazard ratio's covers, %", "log-rank rejects at 5%, %"),
    ]
    for case, (*_, ratio) in CASES.items():
        for policy, found in run(study(case, trials), f"survival, {case}").trials.groupby("policy"):
            truth, is_unweighted = found["effect_true"].mean(), policy == "everyone"
            if case == "none":
                print(f"With no effect, the rule of {policy} is confirmed in {percent(found['confirmed'])}%")
            yield [
                *(case, f"`{policy}`", f"{found['screened'].mean():,.0f}"),
                f"{truth:.2f}" if round(truth, 2) else "0",
                mean(found["effect"], 2) if found["effect"].notna().all() else "",
                covers(found, "effect", truth),
                covers(found, "hazard_ratio", ratio) if is_unweighted and ratio else "",
                percent(found["log_rank_p"] < 0.05) if is_unweighted else "",
            ]


def covers(trials, name: str, truth: float) -> str:
    return percent((trials[f"{name}_lower"] <= truth) & (truth <= trials[f"{name}_upper"]))


TABLES = [coverage]

if __name__ == "__main__":
    main(TABLES)
