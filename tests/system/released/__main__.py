"""Scripts that a release's interpreter runs, and today's too. They use only public names.

python tests/system/released MODULE FUNCTION [ARGUMENT ...] prints the function's result as JSON.
A module whose name ends in `_2` uses what release 2 added.
"""

import json
import sys
from collections.abc import Iterator
from importlib import import_module

from fields import api_fields


def plain(value):
    return list(value) if isinstance(value, Iterator) else api_fields(value)


module, function, *arguments = sys.argv[1:]
print(json.dumps(getattr(import_module(module), function)(*arguments), default=plain))
