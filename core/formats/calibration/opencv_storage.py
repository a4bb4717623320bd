"""Parses OpenCV's FileStorage (XML, YAML or JSON) into lists and dictionaries.

XML and JSON go through Python's parsers, which also accept what other programs write.
"""

import re
from itertools import accumulate
from typing import Any
from xml.etree import ElementTree

from ..media import opencv
from .calibration_file import CalibrationFile, unique_dict

_MAX_DEPTH = 64  # nesting levels: OpenCV's parser recurses, and would overflow the stack
_COMMENT = r"""("[^"]*"|'[^']*')|(?:^|\s)#.*"""  # OpenCV would take one as part of a name
_MAX_LIST_LENGTH = 4096  # a longer list holds a board's corners, and is slow to traverse


def read_storage(source: CalibrationFile) -> Any:
    """The file's tree, with each matrix as a flat list of numbers."""
    if source.head.startswith("<"):
        return _unwrapped(_from_xml(source.xml()))
    if source.head.startswith(("{", "[")):
        return _unwrapped(source.json())
    return _unwrapped(_from_yaml(source.text))


def _unwrapped(tree: Any) -> Any:
    if isinstance(tree, list):
        return [_unwrapped(each) for each in tree]
    if not isinstance(tree, dict):
        return tree
    if "data" in tree and tree.keys() & {"rows", "dt", "sizes"}:
        return tree["data"]
    return {key: _unwrapped(value) for key, value in tree.items()}


def _from_xml(element: ElementTree.Element) -> Any:
    children = [(child.tag.rpartition("}")[2], _from_xml(child)) for child in element]
    if not children:
        return (element.text or "").strip().replace('"', "")
    if len({tag for tag, _ in children}) == 1 and (children[0][0] == "_" or len(children) > 1):
        return [value for _, value in children]
    return unique_dict(children)


def _from_yaml(text: str) -> Any:
    cv2 = opencv()
    storage = cv2.FileStorage()
    try:
        storage.open(_for_opencv(text), cv2.FILE_STORAGE_READ | cv2.FILE_STORAGE_MEMORY)
        return _from_node(storage.root())
    except cv2.error as error:
        found = re.search(r"\((\d+)\): ([^\n]*?)'?$", str(error).strip())
        cause = f"line {int(found[1]) - 3}: {found[2]}" if found else "it is not YAML"
        raise ValueError(cause) from None
    finally:
        storage.release()


def _for_opencv(text: str) -> str:
    """Rewrite YAML as OpenCV requires: its header, one mapping, and lists indented under keys."""
    if re.search(r"[\x00-\x08\x0b-\x1f]|!!binary", text):
        raise ValueError("it holds binary data")
    lines = []
    for line in text.split("\n"):
        line = "" if line.lstrip().startswith(("%", "---", "...")) else line
        line = re.sub(_COMMENT, r"\1", line).rstrip()
        indent = len(line) - len(line.lstrip(" "))
        if indent > 8 * _MAX_DEPTH or line.count(":") + line.count("- ") > 8 * _MAX_DEPTH:
            raise RecursionError
        # Doubled indents leave room to push a list's dashes in by one.
        dashes = re.match(r"(- +)*", line[indent:])
        count = dashes[0].count("-") if dashes else 0
        rest = line[indent + (dashes.end() if dashes else 0) :]
        lines.append(" " * 2 * indent + " -  " * count + rest)
    text = "\n".join(lines)
    depths = accumulate(1 if mark in "[{" else -1 for mark in re.findall(r"[][{}]", text))
    if max(depths, default=0) > _MAX_DEPTH or re.search(rf"[-!]{{{_MAX_DEPTH}}}", text):
        raise RecursionError
    return f"%YAML:1.0\n---\nrigtrace: 0\n{text}\n"


def _from_node(node: Any) -> Any:
    if node.isMap():
        keys = unique_dict([(key, index) for index, key in enumerate(node.keys())])
        return {key: _from_node(node.getNode(key)) for key in keys}
    if node.isSeq():
        if node.size() > _MAX_LIST_LENGTH:
            return []
        return [_from_node(node.at(index)) for index in range(node.size())]
    if node.isString():
        return node.string()
    return int(node.real()) if node.isInt() else node.real() if node.isReal() else None
