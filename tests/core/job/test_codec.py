import json
import struct

import pytest

from rigtrace.core.job import codec
from rigtrace.core.job.job import Settings


def tree(node, arrays=b""):
    text = json.dumps(node).encode()
    return struct.pack("<Q", len(text)) + text + arrays


def test_fields_may_be_added_and_removed():
    assert codec.decode(tree(["Settings", {"seed": 4, "gone": 1}])) == Settings(seed=4)


@pytest.mark.parametrize("node", [["Popen", {"args": "x"}], ["array", "|O", [1], 0], ["Pin", {}]])
def test_only_plain_data_is_decoded(node):
    with pytest.raises(ValueError):
        codec.decode(tree(node, bytes(8)))
