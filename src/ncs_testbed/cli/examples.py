"""`ncs examples`"""

from pathlib import Path
from typing import Annotated

import typer

from ncs_testbed.cli.output import say
from ncs_testbed.errors import InputError


def examples(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="Print this example.", show_default=False)
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option("--out", metavar="FILE", help="Copy it to a new file, or into a folder."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the list as JSON.")] = False,
) -> None:
    """List the bundled experiments, or print or copy one. Every command takes their names."""
    from ncs_testbed.experiment.bundled import example_paths
    from ncs_testbed.files.fields import nearest
    from ncs_testbed.files.json_out import result_json

    texts = {key: path.read_text(encoding="utf-8") for key, path in example_paths().items()}
    if name is None:
        if out:
            raise InputError("--out: name the example to copy, as in `ncs examples platoon`")
        summaries = {key: text.partition("\n")[0].lstrip("# ") for key, text in texts.items()}
        lines = [f"{key:<{max(map(len, texts))}}  {line}" for key, line in summaries.items()]
        print(result_json({"examples": summaries}) if as_json else "\n".join(lines))
        return
    name = name.removesuffix(".yaml")
    if name not in texts:
        raise InputError(f"{name[:60]}: no such example; {nearest(name, texts)}")
    if as_json:
        raise InputError("--json: only the list is printed as JSON; leave out the example's name")
    if out:
        _copy(texts[name], out, f"{name}.yaml")
    else:
        print(texts[name], end="")


def _copy(text: str, target: Path, file_name: str) -> None:
    try:
        target = target / file_name if target.is_dir() else target
        with target.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{target}: exists already and was left as it is") from None
    except OSError as error:
        raise InputError(f"{target}: cannot write the copy: {error.strerror}") from None
    say(f"Wrote {target}")
