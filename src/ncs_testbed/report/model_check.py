"""The report's section on the check of the model."""

from ncs_testbed.report.page import Cell, Chart, Section, Table
from ncs_testbed.report.signal_charts import overlay_chart
from ncs_testbed.studies.model_check import ModelCheck

_MOST_CHARTS = 6
_HEADER = ("Output", "Input", "Extra delay (ms)", "From", "To", "Gain over the model's")


def model_check_section(check: ModelCheck | None) -> Section:
    if check is None:
        return Section("The model and the signals", [])
    rows: list[list[Cell]] = [
        [
            *(name, check.inputs[effect.input]),
            *(round(time * 1e3, 1) + 0.0 for time in (effect.extra_delay, *effect.interval)),
            effect.gain,
        ]
        for name, output in check.outputs.items()
        for effect in output.effects
    ]
    items: list[str | Table | Chart] = [check.explanation, *check.notes]
    items += [Table("model_check", _HEADER, rows)] if rows else []
    if check.verdict == "contradicted":
        items.append("`ncs identify` fits a model to these signals, and writes it as a `plant:`.")
    drawn = [output for output in check.outputs.values() if output.curves]
    drawn.sort(key=lambda output: output.verdict != "contradicted")
    for number, output in enumerate(drawn[:_MOST_CHARTS], 1):
        longest = max((abs(effect.extra_delay) for effect in output.effects), default=0)
        items.append(
            overlay_chart(
                f"model_check_{number}",
                "The model is driven by the recorded commands. Its state is not known, so it "
                "starts each short stretch from the one that fits best.",
                check.commands,
                output.measurement,
                output.curves,
                max(12 * longest, 40 * output.measurement.interval),
            )
        )
    return Section("The model and the signals", items)
