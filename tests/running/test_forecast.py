from small_studies import study

from simtrial.running.forecast import slow_run_warnings


def warnings_for(estimator, patients):
    plans = study({"kind": "interval", "estimator": estimator}, patients=patients, replicates=200)._plans
    return list(slow_run_warnings(plans, workers=2))


def test_only_a_large_exact_process_brings_a_warning():
    (warning,) = warnings_for("gp", 20_000)
    assert "hours" in warning
    assert "joint-gp" in warning
    assert not warnings_for("gp", 450)
    assert not warnings_for("joint-gp", 20_000)
