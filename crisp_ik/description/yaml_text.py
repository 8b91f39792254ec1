"""Reading YAML so that nothing in it is dropped in silence."""

from typing import Any

import yaml


class _StrictLoader(yaml.SafeLoader):
    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if not isinstance(key, yaml.ScalarNode):
                continue
            if key.value in seen:
                raise yaml.YAMLError(
                    f"line {key.start_mark.line + 1} gives {key.value!r} a second time; if a new "
                    "entry of a list starts there, it needs a dash"
                )
            seen.add(key.value)
        return super().construct_mapping(node, deep)


def parse_yaml(text: str) -> Any:
    """As `yaml.safe_load`, but a key that stands twice is a `yaml.YAMLError`."""
    return yaml.load(text, _StrictLoader)
