"""The files of the page, all of which are on this machine."""

from importlib.util import find_spec
from pathlib import Path

from ncs_testbed.errors import RunError

_HERE = Path(__file__).parent


def page_files() -> dict[str, tuple[Path, str]]:
    """Each file and its media type, by its name on the server. Raises RunError if the page cannot
    be served here."""
    # plotly.js comes with the `plotly` package, which is slow to import and not needed otherwise.
    plotly = find_spec("plotly")
    library = Path((plotly and plotly.origin) or "").parent / "package_data" / "plotly.min.js"
    if not (plotly and library.is_file() and find_spec("bottle")):
        raise RunError("the page needs two Python packages: pip install bottle plotly")
    return {
        "": (_HERE / "page.html", "text/html"),
        "page.css": (_HERE / "page.css", "text/css"),
        "page.js": (_HERE / "page.js", "text/javascript"),
        "frame.js": (_HERE / "frame.js", "text/javascript"),
        "road.js": (_HERE / "road.js", "text/javascript"),
        "report.css": (_HERE.parent / "report.css", "text/css"),
        "plotly.js": (library, "text/javascript"),
    }
