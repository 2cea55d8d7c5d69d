"""A subject's side, group and sham."""

import pytest

from bcid.config.load import load_config
from bcid.config.presets import CUED_PRESETS, Variant, write_preset
from bcid.errors import InputError
from bcid.recordings.trials.sham import load_sham
from bcid.schedules.calibration import refusal
from bcid.schedules.cues import cue_for
from tests import kit


def config_with(folder, own_text, preset="hand"):
    (folder / "subjects" / "P01").mkdir(parents=True)
    (folder / "subjects" / "P01" / "subject.yaml").write_text(own_text)
    return write_preset(preset, folder, Variant(cued=True))


@pytest.mark.parametrize("preset", CUED_PRESETS)
def test_the_side_chooses_the_pattern_and_the_cues_words(tmp_path, preset):
    path = config_with(tmp_path, "side: left\ngroup: 010\n", preset)
    own, other = (load_config(path, subject=name) for name in ("P01", "Q"))
    assert (own.meaning("fist"), own.own.group) == ("left", "010") and "left hand" in cue_for(own, "fist").text
    assert other.meaning("fist") == "right" and "right hand" in cue_for(other, "fist").text
    assert own.control.takes_cues and refusal(own) is None


def test_a_cue_that_names_the_other_hand_fails_the_check(tmp_path):
    path = write_preset("hand", tmp_path, Variant(switch=True))
    path.write_text(path.read_text().replace("{side}", "right").replace("{fist: right}", "{fist: left}"))
    assert "says right, but it stands for the left hand" in kit.bcid("check", path, expect=2)


@pytest.mark.parametrize(
    ("text", "message"),
    [("sid: left", "subject.yaml.*did you mean 'side'"), ("side: both", "subject.yaml.*left"), ("- a", "subject.yaml")],
)
def test_a_mistake_in_the_subjects_file_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=f"(?s){message}"):
        load_config(config_with(tmp_path, text), subject="P01")


def test_a_sham_must_name_a_session_on_cue(tmp_path):
    config = load_config(config_with(tmp_path, "sham: other.xdf"), subject="P01")
    with pytest.raises(InputError, match="no such file"):
        load_sham(config)
    kit.write_xdf(tmp_path / "other.xdf", kit.run(1))
    with pytest.raises(InputError, match="holds no trial of 'fist'"):
        load_sham(config)
    with pytest.raises(InputError, match="a sham needs"):
        load_sham(config.model_copy(update={"control": None}))
