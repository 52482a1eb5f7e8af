"""The figures behind protocol.md agree with theory, and its text reaches the folder and the report."""

import html

import pytest
from monte_carlo import assert_drawn_from
from scipy import stats
from small_studies import study

import simtrial
from simtrial.planning.candidates import candidates_in
from simtrial.planning.goals import Demands
from simtrial.planning.justification import justify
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
