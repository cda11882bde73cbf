"""The experiment file as a JSON Schema, with which editors complete and check it.

Pydantic describes the values that a file becomes, such as seconds. This describes what is typed,
such as `20 ms`. Checks that need the plant's sizes are left to the commands.
"""

from typing import Any

from pydantic import TypeAdapter
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue

from ncs_testbed.experiment.schema import Experiment
from ncs_testbed.files.fields import Number

_LIMITS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}
# YAML leaves 1e-3, 0,05 and 5% as text, and so an expression of parameters.
_NUMERAL = {"type": "string", "pattern": r"^\s*[-+.,]*[0-9][-+.,0-9eE]*\s*%?\s*$|[A-Za-z_*/^]"}
_QUANTITY = {
    "description": "A number with its unit, such as 20 ms or 0.2 Hz.",
    "anyOf": [{"type": "string", "pattern": r"^\s*\+?[.,]?[0-9]"}, {"const": 0}],
}
_SHARED = {"Quantity": _QUANTITY, "Numeral": _NUMERAL}


def experiment_json_schema() -> dict[str, Any]:
    schema = Experiment.model_json_schema(schema_generator=_AsTyped)
    keys, blocks = schema["properties"], schema["$defs"]
    # `model` gives only what differs from `plant`.
    plants = _blocks_of(keys["plant"], blocks)
    keys["model"] = {"anyOf": [{**plant, "required": []} for plant in plants]}
    keys["name"] = {"type": ["string", "number"]}
    # A type's name alone stands for its block.
    for key in ("plant", "controller", "compensator"):
        types = (block["properties"]["type"] for block in _blocks_of(keys[key], blocks))
        keys[key] = _either(keys[key], *types)
    schema = {
        "$schema": _AsTyped.schema_dialect,
        **schema,
        "title": "ncs_testbed experiment",
        "description": "A plant, its controller and the network between them.",
        # A heading may have nothing under it.
        "properties": {key: _either(value, {"type": "null"}) for key, value in keys.items()},
    }
    # What stands in many places is written once.
    timing = blocks["TimingSpec"]["properties"]
    common = {
        "Number": TypeAdapter(Number).json_schema(schema_generator=_AsTyped),
        "Delays": _without_default(timing["sensing_delay"]),
    }
    for name, part in common.items():
        schema = _referring(schema, name, part)
    return {**schema, "$defs": {**schema["$defs"], **_SHARED, **common}}


class _AsTyped(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def generate_inner(self, schema: Any) -> JsonSchemaValue:
        # Exactly the values with a unit have a serializer, which writes that unit.
        if schema.get("serialization", {}).get("type") == "function-plain":
            return {"$comment": "Quantity"}
        return super().generate_inner(schema)

    def default_schema(self, schema: Any) -> JsonSchemaValue:
        described = super().default_schema(schema)
        default = described.get("default")
        in_seconds = "Quantity" in repr(described) and default != 0
        if default is None or isinstance(default, dict) or in_seconds:
            described.pop("default", None)
        return described

    def function_before_schema(self, schema: Any) -> JsonSchemaValue:
        """Validators that run first also take shorter forms."""
        described = super().function_before_schema(schema)
        if described.get("type") == "number":
            return _either(described, {"$comment": "Numeral"})
        if described.get("type") == "array":
            row = described.get("items", {})
            flat = [row] if row.get("type") == "array" else []
            return _either(described, *flat, {"type": "string"})
        return described

    def function_wrap_schema(self, schema: Any) -> JsonSchemaValue:
        """A matrix. YAML sees `[0 1; 2 3]` as a list of texts."""
        if schema["schema"]["type"] != "list":
            return super().function_wrap_schema(schema)
        flat = {"type": "array", "items": {"type": ["number", "string"]}}
        return _either(super().function_wrap_schema(schema), flat, {"type": ["number", "string"]})

    def tagged_union_schema(self, schema: Any) -> JsonSchemaValue:
        forms = []
        for tag, member in schema["choices"].items():
            form = self.generate_inner(member)
            # Families of delays have several names, which only the tags show.
            if "$ref" in form and _takes_any_type(self.get_schema_from_definitions(form["$ref"])):
                form = {**form, "properties": {"type": {"const": tag.strip("<>")}}}
            forms.append(form)
        return _either(*forms)

    def generate(self, schema: Any, mode: Any = "validation") -> JsonSchemaValue:
        tidied: JsonSchemaValue = _tidied(super().generate(schema, mode))
        return tidied


def _takes_any_type(block: JsonSchemaValue | None) -> bool:
    return bool(block and block.get("properties", {}).get("type") == {"type": "string"})


def _either(*forms: JsonSchemaValue) -> JsonSchemaValue:
    flat = [one for form in forms for one in (form["anyOf"] if set(form) == {"anyOf"} else [form])]
    return {"anyOf": [form for at, form in enumerate(flat) if form not in flat[:at]]}


def _blocks_of(part: JsonSchemaValue, blocks: JsonSchemaValue) -> list[JsonSchemaValue]:
    forms = part.get("anyOf", [part])
    return [blocks[form["$ref"].rpartition("/")[2]] for form in forms if "$ref" in form]


def _without_default(part: JsonSchemaValue) -> JsonSchemaValue:
    return {key: value for key, value in part.items() if key != "default"}


def _referring(part: Any, name: str, common: JsonSchemaValue) -> Any:
    if isinstance(part, list):
        return [_referring(entry, name, common) for entry in part]
    if not isinstance(part, dict):
        return part
    if _without_default(part) == common:
        return {"$ref": f"#/$defs/{name}", **{key: part[key] for key in part.keys() - common}}
    return {key: _referring(value, name, common) for key, value in part.items()}


def _tidied(part: Any) -> Any:
    """Point to the shared definitions, and give limits their names in JSON Schema."""
    if isinstance(part, list):
        return [_tidied(entry) for entry in part]
    if not isinstance(part, dict):
        return part
    # Before 2.9, pydantic wraps a reference that has a default beside it.
    if len(part.get("allOf", ())) == 1:
        part = part["allOf"][0] | {key: part[key] for key in part if key != "allOf"}
    if part.get("$comment") in _SHARED:
        default = {"default": part["default"]} if "default" in part else {}
        return {"$ref": f"#/$defs/{part['$comment']}", **default}
    return {_LIMITS.get(key, key): _tidied(value) for key, value in part.items()}
