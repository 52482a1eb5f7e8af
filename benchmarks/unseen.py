"""Set an imperfect assay, non-adherence and informative dropout beside theory."""

from math import sqrt

from measured import Rows, main, mean, percent, run
from scipy import stats

from simtrial import Study

PREVALENCE, GAIN = 0.25, 0.5
# By the assay's sensitivity and specificity, the size that the normal approximation gives for 80% power.
SIZES = {1.0: 126, 0.9: 224, 0.8: 385}


def trials_of(name, trials, patients, covariates, treated, **keys):
    study = Study(
        seed=24,
        replicates=trials,
        keep_events=0,
        rule=False,
        patients=patients,
        population={"kind": "formula", "covariates": covariates, "arms": {"control": 0, "treated": treated}},
        policies={"p": {"kind": "everyone", "estimator": "linear"}},
        **keys,
    )
    return run(study, name).trials


def assay(trials=600) -> Rows:
    yield ["accuracy", "patients", "power, in theory", "simulated", "screened, in theory", "simulated"]
    covariates = {
        "truth": {"kind": "bernoulli", "p": PREVALENCE, "hidden": True},
        "assay": {"kind": "bernoulli", "p": "where(truth, accuracy, 1 - accuracy)"},
    }
    for accuracy, patients in SIZES.items():
        keys = {"parameters": {"accuracy": accuracy}, "operations": {"eligibility": "assay == 1"}}
        found = trials_of(f"assay {accuracy}", trials, patients, covariates, f"{GAIN} * truth", **keys)
        positive = PREVALENCE * accuracy + (1 - PREVALENCE) * (1 - accuracy)
        right = PREVALENCE * accuracy / positive
        error = sqrt((2 + GAIN**2 * right * (1 - right)) * 2 / patients)
        power = stats.nct(patients - 2, GAIN * right / error).sf(stats.t(patients - 2).isf(0.025))
        screened = f"{patients / positive:,.0f}", mean(found["screened"], 0)
        yield [accuracy, patients, f"{power:.1%}", percent(found["rejected"], 1, "{}% ± {}"), *screened]


def leaving(trials=300) -> Rows:
    yield ["patients who", "true effect", "bias, in theory", "simulated", "95% interval covers"]
    # Losing a share s of the outcomes below a normal's mean raises it by s φ(0) / (1 − s / 2).
    truncation = 0.4 * stats.norm.pdf(0) / 0.8
    cases = {
        "stop the treatment (20%)": ({"adherence": {"treated": 0.8}}, 0),
        "stop it (20%), or cross over to it (10%)": ({"adherence": {"treated": 0.8, "control": 0.9}}, 0),
        "leave it, if below its mean (40%)": ({"dropout": {"treated": "0.4 * (outcome < 0.5)"}}, truncation),
    }
    for n, (name, (operations, bias)) in enumerate(cases.items()):
        found = trials_of(f"leaving {n}", trials, 400, {"x": "normal"}, GAIN, operations=operations)
        truth = found["effect_true"]
        covers = percent(truth.between(found["effect_lower"], found["effect_upper"]), 1, "{}% ± {}")
        yield [name, f"{truth.mean():.2f}", f"{bias:.3f}", mean(found["effect"] - truth), covers]


TABLES = [assay, leaving]

if __name__ == "__main__":
    main(TABLES)
