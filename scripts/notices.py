"""Writes the notices of the crates that the wheels link, or with --check tests that they are there.

Cargo.lock is not committed, so the notices name no versions. The check fails for a crate that has
no notice or has changed its licence, and for a licence that the project does not accept.
faer is published with the notices of its sources but not its own, so that has a file in licenses/.
"""

import json
import re
import subprocess
import sys
from collections import defaultdict
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]
NOTICES = ROOT / "licenses" / "crates.txt"
# Those of .github/workflows/wheels.yml.
TARGETS = [
    "aarch64-apple-darwin",
    "aarch64-unknown-linux-gnu",
    "x86_64-apple-darwin",
    "x86_64-pc-windows-msvc",
    "x86_64-unknown-linux-gnu",
]
PERMISSIVE = {"Apache-2.0", "BSD-2-Clause", "BSD-3-Clause", "ISC", "MIT", "Unlicense", "Zlib"}
NOTICE_FILE = re.compile("licen[cs]e|copying|copyright|notice", re.I)
RULE = "=" * 80

Crate = dict[str, Any]


def cargo(*arguments: str) -> str:
    command = ["cargo", *arguments, "--quiet", "--features", "python"]
    return subprocess.check_output(command, cwd=ROOT, encoding="utf-8")


def linked() -> list[Crate]:
    """The crates whose code is in some wheel. Macros and build scripts leave none of theirs."""
    targets = [f"--target={target}" for target in TARGETS]
    tree = cargo("tree", "--edges=normal,no-proc-macro", "--prefix=none", *targets)
    used = set(re.findall(r"^(\S+) v(\S+)", tree, re.M))
    crates = json.loads(cargo("metadata", "--format-version=1"))["packages"]
    return [c for c in crates if (c["name"], c["version"]) in used and c["name"] != "lcpkit"]


def choices(crate: Crate) -> list[str]:
    """The licences that a user of the crate may choose from."""
    return sorted(re.split(" OR | ?/ ?", crate["license"] or "unknown"))


def entry(crate: Crate) -> str:
    return f"{crate['name']}: {' OR '.join(choices(crate))}"


def texts(crate: Crate) -> list[str]:
    """The crate's own notices. For one that is published without any, the text that it names."""
    files = sorted(Path(crate["manifest_path"]).parent.iterdir())
    found = [f.read_text("utf-8") for f in files if f.is_file() and NOTICE_FILE.match(f.name)]
    if found:
        return found
    if "MIT" not in choices(crate):
        sys.exit(f"{entry(crate)} comes without a notice, and is not under the MIT licence")
    authors = [re.sub(" *<.*>", "", author) for author in crate["authors"]]
    holders = ", ".join(authors) or f"the authors of {crate['name']}"
    mit = (ROOT / "LICENSE").read_text("utf-8")
    return [re.sub("(?m)^Copyright .*", lambda _: f"Copyright (c) {holders}", mit)]


def notices(crates: list[Crate]) -> str:
    """A list of the crates, and then each distinct text once, under the crates that carry it."""
    carriers, wording = defaultdict(set), {}
    for crate in crates:
        for text in texts(crate):
            words = tuple(text.split())
            carriers[words].add(crate["name"])
            wording.setdefault(words, re.sub(r"(?m)[ \t\f]+$", "", text).strip("\n"))
    parts = [
        "The extension module of lcpkit links these crates. scripts/notices.py writes this file.",
        "\n".join(sorted(set(map(entry, crates)))),
    ]
    for words, names in carriers.items():
        parts += [f"{RULE}\n{', '.join(sorted(names))}\n{RULE}", wording[words]]
    return "\n\n".join(parts) + "\n"


def main() -> None:
    if sys.argv[1:] not in ([], ["--check"]):
        sys.exit(__doc__)
    crates = linked()
    if refused := [entry(crate) for crate in crates if PERMISSIVE.isdisjoint(choices(crate))]:
        sys.exit(f"not under a licence known to be permissive: {'; '.join(refused)}")
    if not sys.argv[1:]:
        NOTICES.write_text(notices(crates), "utf-8")
    if missing := set(map(entry, crates)) - set(NOTICES.read_text("utf-8").splitlines()):
        sys.exit(f"no notice for {'; '.join(sorted(missing))}. Run python scripts/notices.py")
    print(f"{NOTICES.name} has the notices of all {len(crates)} crates")


if __name__ == "__main__":
    main()
