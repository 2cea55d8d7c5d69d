import json
import re

from bcid.config.schema import WORDS
from bcid.engine.ledger import Feedback, Outcome
from tests import kit


def test_the_subjects_page_has_words_for_each_key_and_uses_them_all():
    package = kit.ROOT / "bcid"
    code = "".join(path.read_text() for path in [*package.glob("console/static/*"), *package.glob("views/*.py")])
    keys = {key.removesuffix("_other_signal") for key in json.loads(WORDS.read_bytes())}
    named = {
        *re.findall(r'"(\w+)"', code),
        "left_side",
        "right_side",
        "left_in_cue",
        "right_in_cue",
        *Feedback,
        *Outcome,
    }
    assert set(re.findall(r'words[(=]"(\w+)"', code)) <= keys <= named
