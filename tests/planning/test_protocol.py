"""The figures behind protocol.md agree with theory, and its text reaches the folder and the report."""

import html
import math
from types import SimpleNamespace

import pytest
from monte_carlo import assert_drawn_from
from scipy import stats
from small_studies import EVERYONE, study

import simtrial
from simtrial.planning.candidates import candidates_in
from simtrial.planning.goals import Demands
from simtrial.planning.justification import justify
from simtrial.planning.large_trial import LargeTrial
from simtrial.planning.search import Search
from simtrial.report.protocol.section import protocol_of
from simtrial.results.protocol import Part, Protocol, stored_protocol
from simtrial.results.text import TextTable

POPULATION = {"kind": "formula", "covariates": {"x": "normal"}, "arms": {"old": "x", "<i>|new": "x"}}
KEYS = {"population": POPULATION, "analysis": {"adjust": "all", "margin": 1, "alpha": 0.2}, "patients": 40}


def justified(patients, **keys):
    (candidate,) = candidates_in(study(**KEYS | keys), ())
    search = Search(candidate, Demands(power=0.8))
    return justify(search, patients, lambda each: simtrial.run(each, jobs=1, progress=False))


def test_the_error_rates_and_bounds_are_those_of_theory():
    """A level of 20% shows in few trials. False alarm: 2 in 10,000."""
    monitor = {"kind": "group-sequential", "looks": {"shares": [0.5, 1]}, "spending": "pocock"}
    case = justified(40, monitor=monitor)
    (scenario,) = case.scenarios
    error, (first, last) = scenario.under_null.making(case.claim), case.looks(scenario)
    assert_drawn_from(error.successes, stats.binom(error.trials, 0.2))
    # Pocock's function spends 0.2 × log(1 + (e − 1) / 2) by half-way.
    assert first.bound == pytest.approx(stats.norm.isf(0.124), abs=0.01)
    assert_drawn_from(first.claimed.successes, stats.binom(first.claimed.trials, stats.nct.sf(1.2, 17, 2.18)))
    assert (last.claimed, last.falsely_claimed) == (scenario.at_size.making(case.claim), error)
    assert [each.patients for each in scenario.curve] == [24, 32, 40, 50]
    assert f"{first.bound:.3f}" in protocol_of(case).markdown()


def test_design_writes_one_text_in_two_places_and_resumes(tmp_path):
    chosen = study(**KEYS, title="<script>alert(1)</script>")
    found = simtrial.design(chosen, tmp_path, power=0.8, jobs=1, progress=False)
    text, page = ((tmp_path / name).read_text(encoding="utf-8") for name in ("protocol.md", "report.html"))
    protocol = stored_protocol(tmp_path)
    assert text == protocol.markdown()
    assert f"{found.recommended['patients']} patients" in text
    assert f"{found.recommended['power']:.1%}" in text
    assert not any(tag in page for tag in ("<script>", "<i>"))
    for part in protocol.parts:
        assert all(line in html.unescape(page) for line in (*part.paragraphs, *part.items))

    def batches():
        return {path: path.stat().st_mtime_ns for path in tmp_path.glob("protocol-trials/*/batches/*")}

    before = batches()
    simtrial.design(chosen, tmp_path, power=0.8, jobs=1, progress=False)
    assert before
    assert batches() == before
    assert (tmp_path / "protocol.md").read_text(encoding="utf-8") == text


@pytest.mark.parametrize(
    ("text", "written"),
    [
        ("2 * x_1 < 3 and y >= 1", "2 * x_1 < 3 and y >= 1"),
        ("a*b*c _d_", r"a\*b\*c \_d\_"),
        ("<b>&amp;`x`", r"\<b>\&amp;\`x\`"),
        ("![a](b) | c", r"!\[a\](b) \| c"),
        ("a\n# b", r"a\\n\# b"),
    ],
)
def test_a_users_text_stays_text_in_markdown(text, written):
    part = Part("Part", [f"It is {text}"], tables=[TextTable("Table", ["Arm"], [[text]])])
    lines = Protocol("Title", [part]).markdown().splitlines()
    assert {f"It is {written}", f"| {written} |"} <= set(lines)


def only_candidate(**keys):
    (candidate,) = candidates_in(study(**keys), ())
    return candidate


def test_a_stated_hazard_ratio_comes_out_as_stated():
    outcome = {"kind": "survival", "per": "month", "horizon": 12}
    population = POPULATION | {"outcome": outcome, "arms": {"old": 0.1, "new": 0.09}}
    candidate = only_candidate(
        policy=EVERYONE | {"estimator": "glm"}, population=population, analysis={"measure": "hazard ratio"}
    )
    truth = LargeTrial(candidate.first, candidate.analysis, event_share=0.8)
    assert math.exp(truth.effects[0]) == pytest.approx(0.9, abs=2e-4)
    assert truth.errors[0] < 2e-4


@pytest.mark.parametrize(
    ("margin", "name", "other"), [({}, "Pearson", "Manning"), ({"margin": 0.1}, "Manning", "Pearson")]
)
def test_only_the_test_that_is_used_is_named(margin, name, other):
    population = POPULATION | {"outcome": "binary", "arms": {"old": 0.3, "new": 0.3}}
    test = only_candidate(population=population, analysis={"adjust": "none"} | margin).analysis.test
    assert name in test
    assert other not in test


def test_a_design_is_not_adjusted_for_what_its_eligibility_holds_constant():
    population = POPULATION | {"covariates": {"x": "normal", "marker": {"kind": "bernoulli", "p": 0.5}}}
    keys = {"population": population, "analysis": {"adjust": "all"}}
    assert only_candidate(policy=EVERYONE | {"eligibility": "marker == 1"}, **keys).adjusted_for == ["x"]
    assert only_candidate(policy=EVERYONE | {"eligibility": "x > 0"}, **keys).adjusted_for == ["x", "marker"]


@pytest.mark.parametrize("looks", [{"outcomes": [4, 60]}, {"shares": [0.1, 1]}])
def test_a_first_look_too_small_for_a_declared_adjustment_is_refused(looks):
    population = POPULATION | {"covariates": dict.fromkeys("abcdefgx", "normal")}
    keys = {"population": population, "monitor": {"kind": "group-sequential", "looks": looks}}
    assert study(**keys).monitor
    with pytest.raises(simtrial.InputError, match="at least 17"):
        study(**keys, analysis={"adjust": "all"})


def test_a_cheap_trials_type_one_error_is_simulated_until_it_is_within_a_fifth_of_a_point(monkeypatch):
    """In place of the engine, 5% of trials reject."""
    monkeypatch.setattr(Search, "seeks_precision", True)
    seeds = []

    def drawn(each):
        real = (
            simtrial.run(each.replace({"replicates": 1}), jobs=1, progress=False)
            if not seeds
            else seeds[0][1]
        )
        seeds.append((each.seed, real))
        count = each.replicates
        trials, looks = (
            table.iloc[[0] * count].assign(replicate=range(count)) for table in (real.trials, real.looks)
        )
        trials["rejected:<i>|new"] = trials["replicate"] % 20 == 0
        return SimpleNamespace(trials=trials, looks=looks, manifest=real.manifest)

    case = justify(Search(only_candidate(**KEYS), Demands(power=0.8)), 40, drawn)
    under_null = case.scenarios[0].under_null
    # The normal approximation needs 1.96² × 0.05 × 0.95 / 0.002², or 45,600.
    assert under_null.making(case.claim) == (2500, 50_000)
    assert under_null.trials["replicate"].is_unique
    assert len({seed for seed, _ in seeds[-10:]}) == 10
