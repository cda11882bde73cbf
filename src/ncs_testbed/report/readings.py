"""What was read from each trace and log, for any report."""

from collections.abc import Sequence
from dataclasses import replace

from ncs_testbed.files.reading import Reading
from ncs_testbed.report.page import Page, Section


def with_readings(page: Page, readings: Sequence[Reading]) -> Page:
    """The section comes second, after the result. The terminal has shown it on reading."""
    paragraphs = []
    for reading in readings:
        paragraphs += [reading.headline(), *reading.details()]
        paragraphs += [f"Warning: {warning}" for warning in reading.warnings]
    section = Section("What was read", paragraphs, detail=True)
    return replace(page, sections=[*page.sections[:1], section, *page.sections[1:]])
