"""`ncs schema`"""

import json


def schema() -> None:
    """Print the experiment file's JSON Schema, with which editors complete and check it."""
    from ncs_testbed.experiment.json_schema import experiment_json_schema

    print(json.dumps(experiment_json_schema(), indent=1))
