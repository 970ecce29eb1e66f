"""Scripts that the release's interpreter runs, and today's too. They use only public names.

python tests/system/released MODULE FUNCTION [ARGUMENT ...] prints the function's result as JSON.
"""

import json
import sys
from collections.abc import Iterator
from importlib import import_module


def plain(value):
    """Give values their fields by name, defaults included."""
    if isinstance(value, Iterator):
        return list(value)
    return {name: getattr(value, name) for name in value.__struct_fields__}


module, function, *arguments = sys.argv[1:]
print(json.dumps(getattr(import_module(module), function)(*arguments), default=plain))
