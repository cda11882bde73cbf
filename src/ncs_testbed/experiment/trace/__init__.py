"""Measured delays or losses as a stage: `{type: trace, file: …}`."""
