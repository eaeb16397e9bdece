"""YAML as people type it, without the ways in which YAML turns a slip into other values."""

import re
from itertools import pairwise
from typing import Any

import yaml

from ..engine.parameters import limits

# The usual widths of a tab in editors.
TAB_WIDTHS = (2, 4, 8)
# Keys of three numbers, where three entries cannot be decimals that fell apart.
_TRIPLES = r"(?i).*(mesh|shift|directions?|field_v_m)"
_QUOTED = r"""(?<![^\s\[{,:])("(?:[^"\\]|\\.)*"|'[^']*')"""


def parse_yaml(text: str, source: str) -> Any:
    """Raises ValueError with the line of a fault."""
    fix = "put a long table into a file of its own"
    limits.require_at_most(len(text), limits.YAML_BYTES, f"{source} has {{}} characters", fix)
    readings = []
    faults = []
    # An indent of tabs is clear if every width of a tab that gives YAML gives the same.
    for width in TAB_WIDTHS if re.search(r"^ *\t", text, re.MULTILINE) else TAB_WIDTHS[:1]:
        try:
            readings.append(yaml.load("\n".join(_without_tabs(line, width) for line in text.split("\n")), _Loader))
        except yaml.MarkedYAMLError as error:
            faults.append(_explained(error, text, source))
        except (yaml.YAMLError, ValueError) as error:
            faults.append(f"{source} is not a YAML file: {str(error).splitlines()[0]}")
    if not readings:
        raise ValueError(faults[0])
    if any(repr(reading) != repr(readings[0]) for reading in readings[1:]):
        raise ValueError(f"{source} mixes tabs and spaces, so its indents are ambiguous; indent with spaces, not tabs")
    return readings[0]


def _without_tabs(line: str, width: int) -> str:
    rest = line.lstrip(" \t")
    indent = line[: len(line) - len(rest)].expandtabs(width)
    if rest.startswith("-\t"):  # Here the tab sets the indent of the entry's keys.
        return _without_tabs(f"{indent}-\t".expandtabs(max(width, 2)) + rest[2:].lstrip(), width)
    return indent + (re.sub(rf"{_QUOTED}|\t", lambda match: match[1] or " ", rest) if "\t" in rest else rest)


def _explained(error: yaml.MarkedYAMLError, text: str, source: str) -> str:
    if error.problem_mark is None:
        return f"{source}: {error.problem}"
    place = f"{source}, line {error.problem_mark.line + 1}"
    problem = str(error.problem)
    if isinstance(error, _Refusal):
        return f"{place}: {problem}"
    context = str(error.context)
    start = (error.context_mark or error.problem_mark).line + 1
    if "flow" in context:
        fix = f"check the commas and the brackets from line {start} on"
    elif "double-quoted" in context and "escape" in problem:
        fix = "put a path with backslashes in single quotes"
    elif "quoted" in context:
        fix = f"close the quotation mark of line {start}"
    elif "document" in context + problem:
        fix = "give one case in a file"
    elif re.search(r"^ *\t", text, re.MULTILINE):
        fix = "check the indents, and indent with spaces, not tabs"
    else:
        fix = "write `key: value` with a space after the colon, and indent the keys of a section alike"
    return f"{place} is not valid YAML ({problem}); {fix}"


class _Refusal(yaml.MarkedYAMLError):
    def __init__(self, problem: str, mark: Any) -> None:
        super().__init__(None, None, problem, mark)


class _Loader(yaml.SafeLoader):
    """Checks each node as it is composed, before an alias can multiply it."""

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._keys: list[str] = []
        self._sizes: dict[int, tuple[int, int]] = {}  # of each node: its values and levels, with aliases written out

    def compose_node(self, parent: Any, index: Any) -> Any:
        mark = self.peek_event().start_mark
        is_alias = self.check_event(yaml.AliasEvent)
        too_deep = _Refusal(f"lists and sections nest deeper than the limit of {limits.YAML_DEPTH} levels", mark)
        if len(self._keys) > limits.YAML_DEPTH:
            raise too_deep
        self._keys.append(index.value if isinstance(index, yaml.ScalarNode) else "".join(self._keys[-1:]))
        node: Any = super().compose_node(parent, index)
        key = self._keys.pop()
        if is_alias:
            if id(node) not in self._sizes:
                raise _Refusal("an alias refers to the section that it is in; write the values out", mark)
            return node
        children = []
        if isinstance(node, yaml.MappingNode):
            _check_keys(node)
            children = [child for pair in node.value for child in pair]
        elif isinstance(node, yaml.SequenceNode):
            if node.flow_style and not (len(node.value) == 3 and re.fullmatch(_TRIPLES, key)):
                _check_commas(node)
            children = node.value
        sizes = [self._sizes[id(child)] for child in children]
        values = 1 + sum(size[0] for size in sizes)
        levels = max((1 + size[1] for size in sizes), default=0)
        if values > limits.YAML_VALUES:
            raise _Refusal(f"its aliases make more values than the limit of {limits.YAML_VALUES}", mark)
        if levels > limits.YAML_DEPTH:
            raise too_deep
        self._sizes[id(node)] = values, levels
        return node


def _check_keys(node: yaml.MappingNode) -> None:
    """YAML would keep the last of a repeated key in silence, and make a key of the 5 in {a: 2,5}."""
    seen = set()
    before = None
    for key, value in node.value:
        if isinstance(key, yaml.ScalarNode):
            if before is not None and value.value == "" and _is_decimal(before, key):
                raise _decimal_comma(before, key)
            if key.value in seen:
                raise _Refusal(f"'{key.value}' is given twice; keep one", key.start_mark)
            if node.flow_style and value.value == "" and re.fullmatch(r"\w+:\S+", key.value):
                raise _Refusal(f"put a space after the colon of '{key.value}'", key.start_mark)
            seen.add(key.value)
        before = value


def _check_commas(node: yaml.SequenceNode) -> None:
    """[2,5, 3,5] and [0,05] hold decimal commas. [1,0,0] does not."""
    pairs = list(pairwise(node.value))
    tight = [_is_decimal(*pair) for pair in pairs]
    is_spaced = any(later.start_mark.index - earlier.end_mark.index > 1 for earlier, later in pairs)
    is_paired = is_spaced and not any(map(all, pairwise(tight)))
    for (whole, decimals), is_tight in zip(pairs, tight, strict=True):
        if is_tight and (is_paired or re.match(r"0\d", decimals.value)):
            raise _decimal_comma(whole, decimals)


def _is_decimal(whole: yaml.Node, decimals: yaml.Node) -> bool:
    return (
        decimals.start_mark.index == whole.end_mark.index + 1
        and all(isinstance(each, yaml.ScalarNode) and not each.style for each in (whole, decimals))
        and bool(re.fullmatch(r"[-+]?\d+,\d+([eE][-+]?\d+)?", f"{whole.value},{decimals.value}"))
    )


def _decimal_comma(whole: yaml.Node, decimals: yaml.Node) -> _Refusal:
    return _Refusal(
        f"'{whole.value},{decimals.value}' looks like a decimal comma, but YAML makes two numbers of it; write "
        f"{whole.value}.{decimals.value} with a point, or put a space after each comma that parts two numbers",
        whole.start_mark,
    )


def _float(loader: Any, node: Any) -> float | str:
    return node.value if ":" in node.value else loader.construct_yaml_float(node)


# YAML 1.1 takes 1e9 and 1.0e9 for text, 050 for an octal number, and 1:30.5 for one to the base 60.
_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"^[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"), list("-+.0123456789")
)
_Loader.add_constructor(
    "tag:yaml.org,2002:int", lambda _, node: int(node.value) if node.value.lstrip("+-").isdigit() else node.value
)
_Loader.add_constructor("tag:yaml.org,2002:float", _float)


def as_yaml(sections: dict[str, Any]) -> str:
    """Sections in the style of a case file."""
    return yaml.safe_dump(sections, default_flow_style=None, sort_keys=False, width=120, allow_unicode=True)
