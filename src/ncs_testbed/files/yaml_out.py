"""Change single values in the text of a YAML file, and leave its comments and layout alone."""

from collections.abc import Sequence
from typing import Any

import yaml


def with_value(text: str, keys: Sequence[str], value: Any, whole: Any) -> str:
    """`keys` lead to the value, and a list's positions are digits. Where the text spells a list in
    another way, that part is written anew from `whole`, the file's data with the change."""
    root: Any = yaml.compose(text, yaml.SafeLoader)
    node, rest = root, list(keys)
    while rest and (inner := _child(node, rest[0])) is not None:
        key = rest.pop(0)
        node, whole = inner, whole[int(key) if isinstance(whole, list) else key]
    start, end = node.start_mark.index, node.end_mark.index
    if rest and isinstance(node, yaml.MappingNode):
        entry = f"{rest[0]}: {_flow(_nested(rest[1:], value, whole.get(rest[0])))}"
        if node.flow_style:
            before = text[: end - 1].rstrip().rstrip(",") + ", " * bool(node.value)
            return before + entry + text[end - 1 :]
        if node is root:
            return f"{text.rstrip()}\n{entry}\n"
        return f"{text[:start]}{entry}\n{' ' * node.start_mark.column}{text[start:]}"
    if rest and isinstance(node, yaml.ScalarNode) and isinstance(whole, dict):
        # A bare word, such as `compensator: fsp`, is the block's type.
        value = ({"type": node.value} if node.value else {}) | _nested(rest, value, whole)
    elif rest:
        value = whole
    # A block ends where the next key begins.
    old = text[start:end]
    return f"{text[:start]}{' ' * (not old)}{_flow(value)}{old[len(old.rstrip()) :]}{text[end:]}"


def _child(node: Any, key: str) -> Any:
    if isinstance(node, yaml.MappingNode):
        return next((value for name, value in node.value if name.value == key), None)
    if isinstance(node, yaml.SequenceNode) and key.isdecimal() and int(key) < len(node.value):
        return node.value[int(key)]
    return None


def _nested(keys: Sequence[str], value: Any, whole: Any) -> Any:
    if not keys:
        return value
    return {keys[0]: _nested(keys[1:], value, whole[keys[0]])} if isinstance(whole, dict) else whole


def _flow(value: Any) -> str:
    return yaml.safe_dump(
        [value], default_flow_style=True, width=10**9, allow_unicode=True, sort_keys=False
    ).strip()[1:-1]
