"""FMUs of tests/data/pendulum_fmu.c, with model descriptions that offer more or less of it."""

import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

SOURCE = Path(__file__).parent / "data" / "pendulum_fmu.c"
_STATE = 'causality="output" initial="exact"'
_PARAMETER = 'causality="parameter" variability="fixed"'
# In the order of their value references: the name, the attributes and the start value.
_VARIABLES = [
    ("time", 'causality="independent"', None),
    ("angle", _STATE, 1),
    ("rate", _STATE, 0),
    ("der(angle)", "", None),
    ("der(rate)", "", None),
    ("torque", 'causality="input"', 0),
    ("body.tip", "", None),
    ("effort", "", None),
    ("gravity", _PARAMETER, 2),
    ("wall", _PARAMETER, 1e9),
    ("fails_at", _PARAMETER, 1e9),
    ("step", _PARAMETER, 0),
    ("lag", _PARAMETER, 0),
    ("margin", "", None),
]


def compiled(folder):
    """The library, or a skip."""
    fmpy = pytest.importorskip("fmpy", reason="needs the extra [fmu]")
    if not (compiler := shutil.which("cc") or shutil.which("gcc")) or sys.platform == "win32":
        pytest.skip("needs a C compiler to build an FMU")
    library = folder / f"pendulum{fmpy.sharedLibraryExtension}"
    # FMPy wants every function of the standard to be there, so the others report an error.
    headers = "".join(each.read_text() for each in Path(fmpy.__file__).parent.glob("c-code/*.h"))
    names = set(re.findall(r"#define (fmi[23]\w+) +fmi[23]FullName", headers))
    others = folder / "others.c"
    others.write_text("".join(f"__attribute__((weak)) int {n}() {{ return 3; }}\n" for n in names))
    subprocess.run([compiler, "-shared", "-fPIC", SOURCE, others, "-o", library, "-lm"], check=True)
    return library


def pendulum_fmu(library, version=2, offers="ModelExchange", *, hidden=False, events=0, saves=True):
    """A `hidden` one gives its states no start values."""
    import fmpy

    is_3, lines = version == 3, []
    for at, (name, attributes, start) in enumerate(_VARIABLES):
        if hidden and attributes == _STATE:
            attributes, start = 'causality="output"', None
        inner = "" if start is None else f'start="{start}"'
        inner += f' derivative="{at - 1 - is_3}"' * name.startswith("der")
        head = f'name="{name}" valueReference="{at}" {attributes}'
        scalar = f"<ScalarVariable {head}><Real {inner}/></ScalarVariable>"
        lines.append(f"<Float64 {head} {inner}/>" if is_3 else scalar)
    structure = '<Derivatives><Unknown index="4"/><Unknown index="5"/></Derivatives>'
    head = f'guid="1" numberOfEventIndicators="{events}"'
    if is_3:
        structure = "".join(f'<ContinuousStateDerivative valueReference="{at}"/>' for at in (3, 4))
        structure += '<EventIndicator valueReference="13"/>' * events
        head = 'instantiationToken="1"'
    can = f'canGetAndSetFMU{"State" if is_3 else "state"}="{str(saves).lower()}"'
    can += ' canHandleVariableCommunicationStepSize="true"' * (offers == "CoSimulation")
    description = f"""<fmiModelDescription fmiVersion="{version}.0" modelName="pendulum" {head}>
        <{offers} modelIdentifier="pendulum" {can}/><DefaultExperiment stepSize="0.001"/>
        <ModelVariables>{"".join(lines)}</ModelVariables>
        <ModelStructure>{structure}</ModelStructure></fmiModelDescription>"""
    path = library.with_name(f"{offers}{version}_{hidden:d}{events}{saves:d}.fmu")
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("modelDescription.xml", description)
        platform = fmpy.platform_tuple if is_3 else fmpy.platform
        archive.write(library, f"binaries/{platform}/{library.name}")
    return path
