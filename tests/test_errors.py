import ast
import pickle
import warnings
from pathlib import Path

import pytest

import xlift
from xlift import errors
from xlift.codes import CODES, SUBJECTS

SOURCE = sorted(Path(xlift.__file__).parent.rglob("*.py"))


def test_every_code_in_the_source_is_listed_and_every_listed_one_is_given():
    given, spelled = set(), set()
    for path in SOURCE:
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Constant) and path.parent.name != "codes":
                spelled.add(node.value)
            if isinstance(node, ast.Call) and ast.unparse(node.func) in ("warn", "note"):
                assert len(node.args) == 3, f"{path}:{node.lineno} has no code"
                given.add(getattr(node.args[1], "value", None))
    assert {code for code in given if isinstance(code, str)} <= CODES.keys() <= spelled
    assert len(CODES) == sum(map(len, SUBJECTS.values()))


def test_a_warning_is_filtered_by_its_code_and_kept_all_the_same():
    attrs = {}
    with warnings.catch_warnings(record=True, action="always") as caught:
        warnings.filterwarnings("ignore", r".*\[strong-trend\]$")
        errors.warn(attrs, "strong-trend", "One.")
        errors.warn(attrs, "strong-season", "Of the variable\n[strong-trend]")
    (only,) = caught
    assert only.category is xlift.XliftWarning
    assert pickle.loads(pickle.dumps(only.message)).code == "strong-season"
    kept = errors.kept(attrs, "warnings")
    assert list(map(errors.code_of, kept)) == ["strong-trend", "strong-season"]


@pytest.mark.parametrize(
    ("line", "code"),
    [
        ("tmax has a strong season that is not modelled: it makes 80%.", "strong-season"),
        ("x has a strong season was renamed. [renamed]", "renamed"),
        ("Dates were read as day/month/year.", None),
    ],
)
def test_words_decide_only_where_an_earlier_release_kept_no_code(line, code):
    assert errors.code_of(line) == code
