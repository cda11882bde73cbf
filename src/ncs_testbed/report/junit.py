"""A check as JUnit XML, with a test case for each requirement."""

import re
from xml.etree import ElementTree

from ncs_testbed.studies.check import Check
from ncs_testbed.studies.requirement import Standing

_ELEMENTS: dict[Standing, str] = {"broken": "failure", "inconclusive": "error"}


def junit_xml(check: Check) -> str:
    """An inconclusive requirement is an error, not a skip, so that it fails a job too."""
    verdicts, name = [each.verdict for each in check.requirements], _legal(check.system.name)
    counts = {f"{element}s": str(verdicts.count(verdict)) for verdict, element in _ELEMENTS.items()}
    suites = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(suites, "testsuite", counts, name=name, tests=str(len(verdicts)))
    for each in check.requirements:
        case = ElementTree.SubElement(suite, "testcase", classname=name, name=_legal(each.name))
        if element := _ELEMENTS.get(each.verdict):
            ElementTree.SubElement(
                case, element, message=_legal(each.explanation), type=each.verdict
            )
        ElementTree.SubElement(case, "system-out").text = _legal(each.explanation)
    ElementTree.indent(suites)
    return f'<?xml version="1.0" encoding="utf-8"?>\n{ElementTree.tostring(suites, "unicode")}\n'


def _legal(text: str) -> str:
    """XML cannot hold control characters, even escaped."""
    return re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", " ", text)
