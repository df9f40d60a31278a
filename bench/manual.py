"""Copy the committed run's tables into the manual.

A page asks for the table in NAME.csv with the lines `<!-- table: NAME -->` and `<!-- end -->`.
"""

import re
import shutil
from pathlib import Path

from ssfast.media.output import written_whole

from .shared.report import markdown, read_csv, write_csv

ROOT = Path(__file__).parent.parent
RESULTS = ROOT / "bench" / "results"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TABLE = re.compile(r"^<!-- table: (\w+) -->\n.*?^<!-- end -->$", re.DOTALL | re.MULTILINE)


def with_tables(text: str, results: Path) -> str:
    def filled(match: re.Match[str]) -> str:
        table = markdown(read_csv(results / f"{match[1]}.csv"))
        return f"<!-- table: {match[1]} -->\n{table}\n<!-- end -->"

    return TABLE.sub(filled, text)


def write_tables(results: Path = RESULTS) -> None:
    """No page is changed unless every table is there."""
    texts = {page: with_tables(page.read_text("utf-8"), results) for page in PAGES}
    for page, text in texts.items():
        with written_whole(page) as temporary:
            temporary.write_bytes(text.encode())


def keep(out: Path, parts: list[str]) -> None:
    """Copy a run of these parts into the results, and note which machine ran each part."""
    (machine,) = read_csv(out / "run.csv")
    runs = [machine | {"Parts": ", ".join(parts)}]
    for earlier in read_csv(RESULTS / "run.csv"):
        left = [part for part in earlier["Parts"].split(", ") if part not in parts]
        runs += [earlier | {"Parts": ", ".join(left)}] if left else []
    covers = read_csv(RESULTS / "covers.csv")
    covers += [row for row in read_csv(out / "covers.csv") if row not in covers]
    shutil.copytree(out, RESULTS, dirs_exist_ok=True)
    write_csv(RESULTS / "run.csv", runs)
    write_csv(RESULTS / "covers.csv", covers)
    write_tables()


if __name__ == "__main__":
    write_tables()
