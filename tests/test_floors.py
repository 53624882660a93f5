"""Each folder of the crate imports only from the floors below it."""

import re
from pathlib import Path

import pytest

SOURCE = Path(__file__).parents[1] / "src"
FLOORS = [
    ["error", "solution"],
    ["linalg"],
    ["problem"],
    ["judge"],
    ["monitor"],
    ["steps"],
    ["methods"],
    ["auto"],
    ["presolve", "nonlinear", "contact"],
    ["solve"],
    ["python"],
]
HEIGHT = {name: height for height, names in enumerate(FLOORS) for name in names}
FILES = sorted(path.relative_to(SOURCE) for path in SOURCE.rglob("*.rs") if path.name != "lib.rs")

pytestmark = pytest.mark.skipif(not FILES, reason="needs the Rust sources")


def imports(path, text):
    """The first two names of each path that starts at the crate or climbs by `super`."""
    module = path.parts[:-1] if path.name == "mod.rs" else path.with_suffix("").parts
    text = re.sub(r"//.*|#\[cfg\(test\)\]\nmod tests (?s:.*)", "", text)
    for root, rest in re.findall(r"\b(crate::|(?:super::)+)(\{[^;]*|[\w:]+)", text):
        base = () if root == "crate::" else module[: -root.count("super")]
        for name in re.findall(r"(?:^|[{,])\s*(\w[\w:]*)", rest):
            yield (*base, *name.split("::"), "")[:2]


def breaches(path, text):
    own = path.with_suffix("").parts
    for floor, inner in imports(path, text):
        # The re-exports of lib.rs would hide a floor, so only the binding may use them.
        height = HEIGHT.get(floor, HEIGHT["solve"] + 0.5)
        if floor != own[0] and height >= HEIGHT[own[0]]:
            yield floor
        elif floor == own[0] == "methods" and inner != own[1]:
            yield f"methods::{inner}"
    if own[0] != "linalg" and re.search(r"\bfaer::", text):
        yield "faer"


def test_no_folder_imports_from_above():
    found = {str(path): list(breaches(path, (SOURCE / path).read_text("utf-8"))) for path in FILES}
    assert {path: names for path, names in found.items() if names} == {}


@pytest.mark.parametrize(
    ("path", "line", "breach"),
    [
        ("monitor/cache.rs", "use crate::methods::psor::Schedule;", "methods"),
        ("problem/mod.rs", "use super::judge::Judge;", "judge"),
        ("methods/pc.rs", "use super::newton::Recession;", "methods::newton"),
        ("steps/polish.rs", "use crate::{linalg::simd, auto::run};", "auto"),
        ("auto/mod.rs", "crate::solve_ncp(map)", "solve_ncp"),
        ("contact/mod.rs", "use crate::nonlinear::newton;", "nonlinear"),
        ("judge/linear.rs", "use faer::Mat;", "faer"),
    ],
)
def test_a_breach_is_seen(path, line, breach):
    assert list(breaches(Path(path), line)) == [breach]
