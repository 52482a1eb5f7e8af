"""`decide` on files as trial systems and people write them."""

import hashlib
import hmac
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy.stats import binomtest, ttest_ind
from typer.testing import CliRunner

import simtrial
from simtrial import InputError, Study
from simtrial.cli import app
from simtrial.real.designs import chosen_design
from simtrial.real.patient_file import read_patient_file
from simtrial.real.prescribed import analyse_as_prescribed

KEY = hashlib.sha256(b"tests").hexdigest().encode()
STUDY = """
patients = 400
rule = false
policies.all = { kind = "everyone", estimator = "glm" }
[population]
kind = "formula"
covariates.age = { kind = "normal", mean = 60, sd = 10 }
covariates.marker = { kind = "categorical", levels = ["+", "-"] }
arms = { control = "0.3", drug = "0.4" }
"""
EMPTY = ["enroll_probability", "offered", "arm", "arm_probability", "outcome_on", "outcome"]
TIMES = {"population.outcome": {"kind": "survival", "per": "week", "horizon": 2}}


class Half(simtrial.Policy):
    def decide(self, x, evidence):
        return simtrial.Decision(0.5)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    path = tmp_path_factory.mktemp("real") / "study.toml"
    path.write_text(STUDY)
    path.with_name("key").write_bytes(KEY + b"\r\n")
    return path


@pytest.fixture(scope="module")
def study(path):
    return Study.from_file(path)


def waiting(count=8, **columns):
    days = np.arange(count, dtype=float)
    known = {"patient": [f"P{n}" for n in range(count)], "site": "site", "screened_on": days, "age": 61.5}
    return pd.DataFrame(
        known | {"marker": "+", "randomized_on": days} | dict.fromkeys(EMPTY, np.nan) | columns
    )


def decided(file, study, key=KEY):
    return simtrial.decide(file, study, key=key)


def analysed(file, study, **options):
    plan, policy = chosen_design(study, None, None)
    return analyse_as_prescribed(read_patient_file(file, plan), plan, policy, **options)


def printed(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    return pd.read_csv(io.StringIO(result.stdout), dtype=str, keep_default_na=False)


def test_an_offer_is_the_keyed_hash_of_the_id(study):
    file = waiting(300)
    before, answer = file.copy(), decided(file, study.replace({"policies": {"half": Half(estimator="glm")}}))
    expected = [hmac.digest(KEY, f"offer:p{n}".encode(), "sha256")[0] < 128 for n in range(300)]
    assert answer["offered"].tolist() == expected
    assert answer["arm"].notna().tolist() == answer["randomized_on"].notna().tolist() == expected
    assert_frame_equal(file, before)


def test_blocks_are_kept_and_only_the_key_sets_their_order(study):
    arms = decided(waiting(200), study)["arm"]
    assert ((arms == "drug").to_numpy().reshape(-1, 4).sum(axis=1) == 2).all()
    assert arms.equals(decided(waiting(200), study.replace({"seed": 99}))["arm"])
    # One block in six has the same order under another key. A false alarm has a chance of 1 in 10,000.
    alike = (arms == decided(waiting(200), study, KEY[::-1])["arm"]).to_numpy().reshape(-1, 4).all(axis=1)
    assert binomtest(int(alike.sum()), 50, 1 / 6).pvalue > 1e-4


@pytest.mark.parametrize("kind", ["blocks", "minimization"])
def test_asking_patient_by_patient_on_one_date_gives_the_answers_of_asking_at_once(study, kind):
    study = study.replace({"operations.randomization": {"kind": kind, "ratio": [1, 2]}})
    file = waiting(screened_on="2025-03-01", randomized_on="2025-03-01")
    whole = decided(file, study)
    for known in (3, 7):
        assert_frame_equal(decided(pd.concat([whole[:known], file[known:]]), study), whole, check_dtype=False)


def test_one_who_consents_later_on_a_date_gets_the_blocks_last_place(study):
    chances = {"enroll_probability": 1.0, "arm_probability": [np.nan, 1 / 2, 1 / 3, 1.0]}
    file = waiting(4, screened_on=0, randomized_on=0, arm=[None, "drug", "drug", "control"], **chances)
    assert decided(file, study).loc[0, ["arm", "arm_probability"]].tolist() == ["control", 1]


def test_rows_that_differ_are_named_and_the_next_block_makes_up_for_them(study):
    file = waiting(arm=["drug"] * 3 + [None] * 5, arm_probability=[1 / 2, 1 / 3, 1 / 2] + [np.nan] * 5)
    with pytest.warns(UserWarning, match=r"arm_probability.*: row 3 \(patient 'P2'\)\.$"):
        assert (decided(file, study)["arm"] == "drug").sum() == 4


def test_nobody_is_offered_a_place_once_the_trial_is_full(study):
    small = study.replace({"patients": 6})
    with pytest.warns(UserWarning, match="closed"):
        answer = decided(waiting(), small)
    assert answer["enroll_probability"].tolist() == [1] * 6 + [0] * 2
    row = analysed(
        answer.assign(outcome_on=answer["randomized_on"], outcome=answer["randomized_on"]), small
    ).row
    assert (row["enrolled"], row["screened"], row["effect_note"]) == (6, 6, None)


@pytest.mark.parametrize("key", [b"secret", b"ab" * 40, "no-such-file"])
def test_a_weak_key_is_refused_with_the_way_to_make_one(study, key):
    with pytest.raises(InputError, match="token_hex"):
        decided(waiting(), study, key)


@pytest.mark.parametrize(
    ("column", "cell"),
    [
        ("patient", "p0"),
        ("patient", ""),
        ("screened_on", ""),
        ("randomized_on", 1),
        ("outcome_on", 1),
        ("outcome_on", ""),
        ("outcome", 2),
        ("marker", "weak"),
        ("age", "old"),
        ("arm", "placebo"),
        ("enroll_probability", 50),
        ("arm_probability", -0.5),
        ("offered", "no"),
    ],
)
def test_a_row_that_cannot_be_right_is_refused_by_its_number(study, column, cell):
    file = waiting(4, enroll_probability=1, arm="drug", outcome_on=9, outcome=1).astype(object)
    file.loc[2, column] = cell
    with pytest.raises(InputError, match=r"(row|and) 3\b"):
        decided(file, study.replace({"population.outcome": "binary"}))


def test_a_date_that_reads_two_ways_is_refused(study):
    with pytest.raises(InputError, match=r"row 1.*year first"):
        decided(waiting(2, screened_on=["01/02/2025", "03/02/2025"], randomized_on=None), study)


def test_dates_stored_as_serial_numbers_are_not_taken_for_days(study):
    with pytest.raises(InputError, match=r"row 1.*date"):
        decided(waiting(2, screened_on=[45719, 45720], randomized_on=None), study)


def test_a_covariate_called_like_a_column_takes_a_prefix(study):
    study = study.replace(
        {"population.covariates.site": {"kind": "normal"}, "operations.eligibility": "site > 0"}
    )
    assert decided(waiting(2, x_site=[-1, 1]), study)["offered"].tolist() == [0, 1]


def test_a_trial_that_ends_short_has_its_last_look_only_when_it_is_called_final(study):
    study = study.replace({"monitor": {"kind": "group-sequential", "looks": {"shares": [0.5, 1]}}})
    file = decided(waiting(), study).assign(outcome_on=[9] * 7 + [None], outcome=[*range(7), None])
    assert analysed(file, study).looks == []
    row = analysed(file, study, final=True).row
    assert (row["looks"], row["missed_look"], row["observed"], row["dropped_out"]) == (1, True, 7, 1)


def test_a_new_site_is_a_stratum_of_its_own(study):
    by_site = study.replace({"operations.randomization": {"kind": "blocks", "size": 2, "strata": ["site"]}})
    with pytest.warns(UserWarning, match="Leeds"):
        answer = decided(waiting(4, site=["site", "Leeds", "leeds ", "Site."]), by_site)
    assert answer["arm_probability"].tolist() == [0.5, 0.5, 1, 1]


def test_a_missing_covariate_is_filled_unless_eligibility_needs_it(study):
    file = waiting(2, age=[70, np.nan])
    with pytest.warns(UserWarning, match="'age' is missing.*row 2"):
        assert decided(file, study)["arm"].notna().all()
    with pytest.raises(InputError, match=r"row 2.*age > 50"):
        decided(file, study.replace({"operations.eligibility": "age > 50"}))


def test_text_stays_text_and_the_output_reads_back(path, tmp_path):
    ids, file = ["007", "7", "=1+1", "1e3"], tmp_path / "patients.csv"
    waiting(4, patient=ids, age="61.50", remark="@SUM(A1)", change="-0.50").to_csv(file, index=False)
    command = "decide", file, "--study", path, "--key", path.with_name("key")
    before, answer = file.read_bytes(), printed(*command)
    assert file.read_bytes() == before
    assert answer["patient"].tolist() == ["007", "7", "'=1+1", "1e3"]
    assert answer.loc[0, ["age", "remark", "change"]].tolist() == ["61.50", "'@SUM(A1)", "-0.50"]
    assert answer["arm"].tolist() == decided(file, path)["arm"].tolist()
    answer.assign(arm="", arm_probability="").to_csv(file, index=False)
    assert_frame_equal(printed(*command), answer)


def test_an_ordinary_trial_gets_welchs_test(study):
    file = decided(waiting(40), study)
    file = file.assign(outcome_on=50, outcome=np.random.default_rng(0).normal(size=40))
    control, drug = (file["outcome"][file["arm"] == arm] for arm in ("control", "drug"))
    expected = ttest_ind(drug, control, equal_var=False, alternative="greater")
    assert analysed(file, study).row["p"] == pytest.approx(expected.pvalue)


def test_times_are_read_from_the_dates_and_those_at_risk_are_censored_at_the_cut(study):
    dates = {"screened_on": "2025-01-01", "randomized_on": "2025-01-01", "outcome_on": ["2025-01-15", None]}
    file = waiting(2, enroll_probability=1, arm=["drug", "control"], censored=[0, None], **dates)
    known = analysed(file, study.replace(TIMES), until="2025-01-22").record.measurements
    assert (known.value.tolist(), known.censored.tolist()) == ([2, 3], [False, True])
    with pytest.raises(InputError, match=r"row 1.*unit"):
        analysed(file.assign(outcome=[14, None]), study.replace(TIMES))


def test_an_exported_trial_shows_only_the_looks_that_it_had_reached(study, tmp_path):
    monitor = {"kind": "group-sequential", "looks": {"shares": [0.5, 1]}}
    study = study.replace(
        {"patients": 40, "replicates": 1, "monitor": monitor, "operations.outcome_delay": 3}
    )
    looks = simtrial.run(study, tmp_path, jobs=1, progress=False).looks
    for days, reached in ((looks["days"][0] - 1, 0), (looks["days"][0], 1), (looks["days"][1], 2)):
        found = analysed(printed("export", tmp_path, "--policy", "all", "--patients", "--until", days), study)
        assert found.is_over == (reached == 2) == (found.row["conclusion"] != "continue")
        assert np.isnan(found.row["p"]) == (reached < 2)
        for name in ("statistic", "bound", "decision"):
            assert [look[name] for look in found.looks] == looks[name][:reached].tolist()


@pytest.mark.parametrize("name", ["format-1/grid", "format-1/replay", "format-2/grid", "format-2/replay"])
def test_a_stored_trial_of_any_format_is_exported(name):
    folder = Path(__file__).parents[1] / "compatibility" / name
    trial = simtrial.load(folder).trials.iloc[0]
    file = printed("export", folder, "--policy", trial["policy"], "--variant", trial["variant"], "--patients")
    assert (len(file), (file["arm"] != "").sum()) == (trial["screened"], trial["enrolled"])


def test_a_late_entry_is_not_randomized_as_of_an_earlier_day(study):
    full = study.replace({"patients": 4})
    file = pd.concat([decided(waiting(4), full), waiting(1, patient="late")], ignore_index=True)
    with pytest.raises(InputError, match=r"row 5 .* earlier day than row 4"):
        decided(file, full)
    file.loc[4, "randomized_on"] = 3
    with pytest.warns(UserWarning, match="after enrollment closed"):
        assert decided(file, full).arm.count() == 4


def test_an_id_that_opens_like_a_summary_row_is_a_patient(study, tmp_path):
    ids = ["NY-001", "NY-002", "SD-001", "MIN-001"]
    waiting(4, patient=ids, screened_on=0.5 * np.arange(4)).to_csv(file := tmp_path / "file.csv", index=False)
    assert decided(file, study).dropna(subset="arm").patient.tolist() == ids


def test_an_analysis_names_the_hash_of_the_files_bytes(study, tmp_path):
    file = decided(waiting(), study).assign(outcome_on=9, outcome=np.arange(8) ** 2)
    file.to_csv(path := tmp_path / "file.csv", index=False)
    assert simtrial.analyse(path, study).account.sha256 == hashlib.sha256(path.read_bytes()).hexdigest()
