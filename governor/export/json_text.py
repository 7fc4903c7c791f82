"""JSON has no NaN and no infinity, and a browser refuses a whole answer that holds one."""

import json


def to_json(value: object) -> str:
    """Return JSON in which any such number is null."""
    try:
        return json.dumps(value, allow_nan=False)
    except ValueError:
        return json.dumps(json.loads(json.dumps(value), parse_constant=lambda _: None))
