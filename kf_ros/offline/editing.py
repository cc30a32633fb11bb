"""Changes values in a user's parameter file, and keeps its other settings and its comments."""

from collections.abc import Mapping
from io import StringIO
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML

from kf_ros.config import flatten, parameter_sections


def edited(path: Path, changes: Mapping[str, Any]) -> str:
    yaml, text = YAML(), StringIO()
    yaml.preserve_quotes, yaml.width = True, 1000
    document = yaml.load(path.read_bytes())
    # A node's own section outranks the wildcard's.
    sections = sorted(parameter_sections(document).items(), key=lambda item: item[0] != "/**")
    ours = [
        tree for _, tree in sections if any(key.startswith("sensors.") for key in flatten(tree))
    ]
    for key, value in changes.items():
        _put(ours[-1], key, value)
    yaml.dump(document, text)
    return text.getvalue()


def _put(tree: Any, key: str, value: Any) -> None:
    """Follow the nesting that the file already has; the rest of the key stays dotted."""
    for name, inner in tree.items():
        if key not in tree and isinstance(inner, Mapping) and key.startswith(f"{name}."):
            if getattr(inner, "anchor", None) and inner.anchor.value:  # type: ignore[attr-defined]
                tree[name] = inner = dict(inner)  # other sensors share it
            return _put(inner, key.removeprefix(f"{name}."), value)
    tree[key] = value
