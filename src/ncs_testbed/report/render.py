"""Write a page as one self-contained HTML file, with its figures and tables beside it."""

import base64
import io
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import jinja2
import matplotlib as mpl
from matplotlib.figure import Figure

from ncs_testbed import __version__
from ncs_testbed.files.csv_out import write_csv
from ncs_testbed.report.page import Chart, Page, Table, cell_text, split_code
from ncs_testbed.report.style import STYLE


def as_html(page: Page) -> str:
    """The whole page, with no file written."""
    charts = (item for item in _items(page) if isinstance(item, Chart))
    return _html(page, {chart.name: _draw(chart, Path(), ()) for chart in charts})


class ReportWriter:
    """Writes report.html, data/*.csv and figures/*, and again as the page gains sections. Each
    chart and table is saved once."""

    def __init__(self, folder: Path, figure_formats: Sequence[str] = ()) -> None:
        self.folder, self.path = folder, folder / "report.html"
        self._formats = figure_formats
        self._images: dict[str, str] = {}
        self._saved_tables: list[Table] = []

    def write(self, page: Page) -> Path:
        """Return the HTML's path. A chart is known by its name, so it must not change."""
        for item in (*_items(page), *page.data):
            if isinstance(item, Chart) and item.name not in self._images:
                self._images[item.name] = _draw(item, self.folder / "figures", self._formats)
            elif isinstance(item, Table) and not any(item is one for one in self._saved_tables):
                (self.folder / "data").mkdir(exist_ok=True)
                write_csv(self.folder / "data" / f"{item.name}.csv", item.header, item.rows)
                self._saved_tables.append(item)
        # Someone may be reading the file, and must never get half of it.
        draft = self.folder / ".report.html.part"
        try:
            draft.write_text(_html(page, self._images), encoding="utf-8", errors="replace")
            draft.replace(self.path)
        finally:
            draft.unlink(missing_ok=True)
        return self.path


def _html(page: Page, images: Mapping[str, str]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ncs_testbed.report", "."), autoescape=True, trim_blocks=True
    )
    return environment.get_template("page.html.j2").render(
        page=page, images=images, cell_text=cell_text, split_code=split_code, version=__version__
    )


def _items(page: Page) -> Iterator[str | Table | Chart]:
    return (item for section in page.sections for item in section.items)


def _draw(chart: Chart, folder: Path, formats: Sequence[str]) -> str:
    with mpl.rc_context(STYLE), warnings.catch_warnings():
        # Users' names may be in a script that the bundled font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure(figsize=chart.size, layout="constrained")
        chart.draw(figure)
        for extension in formats:
            folder.mkdir(exist_ok=True)
            figure.savefig(folder / f"{chart.name}.{extension}", dpi=200)
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=130)
    return base64.b64encode(image.getvalue()).decode()
