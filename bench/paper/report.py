"""From a folder's CSV files to its plots and its table of claims."""

from itertools import chain
from pathlib import Path

from bench.cluster.findings import markdown
from bench.paper.charts import save
from bench.paper.claims import judge_claims
from bench.paper.figures import papers_figures
from bench.paper.further_figures import further_figures
from bench.paper.tables import Row, read_table, write_table


class _Folder(dict[str, list[Row]]):
    """Reads each table when it is first asked for."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def __missing__(self, name: str) -> list[Row]:
        self[name] = read_table(self._path / f"{name}.csv")
        return self[name]


def draw(out: Path) -> str:
    """Write the plots and the claims, and return the claims as Markdown."""
    tables = _Folder(out)
    claims = judge_claims(tables)
    write_table(out / "claims.csv", claims)
    text = markdown(list(claims[0]), [list(row.values()) for row in claims]) + "\n"
    (out / "claims.md").write_text(text, encoding="utf-8")
    for name, figure in chain(papers_figures(tables), further_figures(tables)):
        save(figure, out / f"{name}.png")
    return text
