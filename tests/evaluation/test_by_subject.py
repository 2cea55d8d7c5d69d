"""A study's table, with a row for each person."""

import csv
import json

import pytest
from scipy.stats import ttest_rel

from bcid.errors import InputError
from bcid.evaluation.by_subject import files_by_subject
from bcid.sim.amplifier import Amplifier, record_session
from tests import kit

SKILLS = {"sub-01": 0.0, "sub-02": 0.3, "=P3": 1.0}


def test_each_person_is_scored_apart_and_the_decoders_are_compared_in_pairs(lab, visit, picture):
    config = kit.write_config(lab.folder)
    study = lab.folder / "study"
    for number, (name, skill) in enumerate(SKILLS.items()):
        (study / name).mkdir(parents=True)
        for run in (1, 2):
            amplifier = Amplifier("enobio", kit.STREAM, kit.LABELS, skill)
            kit.write_xdf(study / name / f"run{run}.xdf", record_session(kit.config(), amplifier, 6, 10 * number + run))
    (study / "broken").mkdir()
    (study / "broken" / "run1.xdf").write_bytes(b"XDF:")
    flags = ["--by-subject", "--decoder", "mspcsp", "--decoder", "riemann", "--csv", lab.folder / "people.csv"]
    result = json.loads(kit.bcid("evaluate", config, study, *flags, "--json"))

    assert result["subjects"].keys() == {"01", "02", "=P3"} and list(result["left_out"]) == ["broken"]
    alone = json.loads(kit.bcid("evaluate", config, study / "sub-02", "--decoder", "mspcsp", "--json"))
    assert result["subjects"]["02"]["decoders"][0]["trial_accuracy"] == alone["decoders"][0]["trial_accuracy"]
    scores = [[own["trial_accuracy"] for own in person["decoders"]] for person in result["subjects"].values()]
    test = ttest_rel(*zip(*scores))
    (comparison,) = result["comparisons"]
    assert (comparison["first"], comparison["second"]) == ("mspcsp", "riemann")
    assert [comparison["p"], *comparison["interval"]] == pytest.approx([test.pvalue, *test.confidence_interval()])

    with (lab.folder / "people.csv").open(encoding="utf-8-sig") as file:
        assert [row["subject"] for row in csv.DictReader(file)] == ["01", "01", "02", "02", "'=P3", "'=P3"]
    page = visit(url=(lab.folder / "lab-by-subject.html").as_uri())
    assert "=P3" in page.inner_text("body") and "broken" in page.inner_text("body")
    picture(page, "by-subject")


def test_a_file_that_is_nobodys_is_named(tmp_path):
    kit.write_xdf(tmp_path / "run1.xdf", kit.run(1))
    with pytest.raises(InputError, match=r"run1\.xdf: it does not say whose it is"):
        files_by_subject([tmp_path])
