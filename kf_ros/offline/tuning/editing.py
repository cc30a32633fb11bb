"""Changes values in a user's parameter file, and keeps its other settings and its comments."""

from collections.abc import Mapping
from io import StringIO
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML

from kf_ros.parameter_file import AGAIN, flatten, read_text, sections_for_filter


def edited(path: Path, changes: Mapping[str, Any]) -> str:
    yaml, text = YAML(), StringIO()
    yaml.preserve_quotes, yaml.width = True, 1000
    document = yaml.load(read_text(path))
    sections = sections_for_filter(document, path)
    for key, value in changes.items():
        # The last section that sets a key is the one that counts.
        setting = [tree for tree in sections if key in flatten(tree)]
        sensing = [t for t in sections if any(k.startswith("sensors.") for k in flatten(t))]
        _put((setting or sensing)[-1], key, value)
    yaml.dump(document, text)
    return AGAIN.sub("", text.getvalue())


def _put(tree: Any, key: str, value: Any) -> None:
    """Follow the nesting that the file already has; the rest of the key stays dotted."""
    for name, inner in tree.items():
        if key not in tree and isinstance(inner, Mapping) and key.startswith(f"{name}."):
            if getattr(inner, "anchor", None) and inner.anchor.value:  # type: ignore[attr-defined]
                tree[name] = inner = dict(inner)  # other sensors share it
            return _put(inner, key.removeprefix(f"{name}."), value)
    tree[key] = value
