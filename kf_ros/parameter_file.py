"""Reads a ROS parameter file as people save it, and merges its sections as rcl does."""

import codecs
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from kf_ros.errors import InputError

#: Marks a node's second section, which YAML would not allow.
AGAIN = re.compile(r"/__again\d+")
_NODE_LINE = re.compile(r"^([\"']?)([\w/*]+)\1(?=:\s*(#.*)?$)", re.MULTILINE)


def read_text(path: Path) -> str:
    """The file, with a mark on each repeated node name."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if is_wide else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")
    names: list[str] = []

    def marked(line: re.Match[str]) -> str:
        names.append(name := line[2])
        repeats = names.count(name) > 1 and "ros__parameters" in text and name != "ros__parameters"
        return f"{line[1]}{name}/__again{len(names)}{line[1]}" if repeats else line[0]

    return _NODE_LINE.sub(marked, text)


def flatten(tree: Mapping[Any, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        if isinstance(value, Mapping):
            flat.update(flatten(value, f"{prefix}{key}."))
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def read_yaml(path: Path) -> Any:
    import yaml

    class Loader(yaml.SafeLoader):
        def construct_mapping(self, node: Any, deep: bool = False) -> dict[Any, Any]:
            # Keys stay text, as they do in ROS: beacon 0x10 is not beacon 16.
            seen = set()
            for key, _ in node.value:
                if isinstance(key, yaml.ScalarNode) and key.value != "<<":
                    if key.value in seen:
                        line = key.start_mark.line + 1
                        raise InputError(f"{path}, line {line}: '{key.value}' stands twice")
                    seen.add(key.value)
                    key.tag = "tag:yaml.org,2002:str"
            return super().construct_mapping(node, deep)

    try:
        return yaml.load(read_text(path), Loader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(
            f"{path}, line {line}: {error.problem}; check brackets and indent with spaces"
        ) from None
    except yaml.YAMLError:
        raise InputError(f"{path} is not a text file; give a YAML file, saved as UTF-8") from None


def parameter_sections(document: Any, name: str = "") -> dict[str, Any]:
    """Each `ros__parameters` mapping of a parameter file, by node name."""
    if not isinstance(document, Mapping):
        return {}
    if isinstance(document.get("ros__parameters"), Mapping):
        return {name: document["ros__parameters"]}
    found: dict[str, Any] = {}
    for key, inner in document.items():
        found.update(parameter_sections(inner, f"{name}/{key}" if name else str(key)))
    return found


def require_sections(document: Any, path: Path) -> dict[str, Any]:
    if sections := parameter_sections(document):
        return sections
    raise InputError(f"{path} holds no parameters; begin it with '/**:' and 'ros__parameters:'")


def sections_for_filter(document: Any, path: Path) -> list[Any]:
    """The sections that reach the estimator, in the order in which they apply."""
    trees: dict[str, list[Any]] = {}
    for name, tree in require_sections(document, path).items():
        trees.setdefault(AGAIN.sub("", name), []).append(tree)
    holders = [
        name
        for name, each in trees.items()
        if any(key.startswith("sensors.") for tree in each for key in flatten(tree))
    ]
    ours = [name for name in holders if not name.endswith("*")]
    ours = ours or [name for name in trees if name.endswith("ekf_node")] or holders
    # The node's full name: the shortest that the most specific section fits.
    nodes = {_rooted(name).replace("/**", "").replace("*", "ekf_node") for name in ours}
    nodes = {node for node in nodes if node} or {"/ekf_node"}
    fitting = [n for n in sorted(nodes) if all(_fits(name, n) for name in ours)]
    if not fitting and not all(name.endswith("*") for name in ours):
        raise InputError(f"{path} configures several filters ({', '.join(ours)}); keep one")
    node = (fitting or sorted(nodes))[0]
    return [tree for name, each in trees.items() if _fits(name, node) for tree in each]


def _rooted(name: str) -> str:
    return "/" + re.sub("/+", "/", name).lstrip("/")


def _fits(pattern: str, node: str) -> bool:
    parts = {"**": r"(/\w+)*", "*": r"/\w+"}
    names = _rooted(pattern).split("/")[1:]
    return bool(re.fullmatch("".join(parts.get(n, "/" + re.escape(n)) for n in names), node))


def node_parameters(document: Any, path: Path) -> dict[str, Any]:
    """The estimator's parameters from a file that may also serve other nodes."""
    sections = sections_for_filter(document, path)
    return {key: value for tree in sections for key, value in flatten(tree).items()}
