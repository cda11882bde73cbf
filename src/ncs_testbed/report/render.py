"""Write a page as one self-contained HTML file, with its figures and tables beside it."""

import base64
import io
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import jinja2
import matplotlib as mpl
from matplotlib.figure import Figure

from ncs_testbed import __version__
from ncs_testbed.files.csv_out import write_csv
from ncs_testbed.report.page import Chart, Page, Table, cell_text, split_code
from ncs_testbed.report.style import STYLE


def write_report(page: Page, folder: Path, figure_formats: Sequence[str] = ()) -> Path:
    """Write report.html and data/*.csv, and figures/* in each format; return the HTML's path."""
    images = {
        item.name: _draw(item, folder / "figures", figure_formats)
        for item in _items(page)
        if isinstance(item, Chart)
    }
    for table in (*_items(page), *page.data):
        if isinstance(table, Table):
            (folder / "data").mkdir(exist_ok=True)
            write_csv(folder / "data" / f"{table.name}.csv", table.header, table.rows)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ncs_testbed.report", "."), autoescape=True, trim_blocks=True
    )
    html = environment.get_template("page.html.j2").render(
        page=page, images=images, cell_text=cell_text, split_code=split_code, version=__version__
    )
    path = folder / "report.html"
    path.write_text(html, encoding="utf-8", errors="replace")
    return path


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
