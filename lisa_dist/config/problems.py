"""Pydantic's findings in the user's words. They name a value's kind and never quote it, since it may be a secret."""

from collections.abc import Mapping
from datetime import date
from typing import Any

GIVEN: dict[type, str] = {
    type(None): "empty",
    bool: "true or false",
    int: "a number",
    float: "a number",
    str: "a text",
    date: "a date",
    list: "a list",
    dict: "a mapping",
}
NEEDED = {
    "string_type": "one name or text",
    "list_type": "a list, such as [a, b]",
    "dict_type": "a mapping, such as {key: value}",
    "model_type": "a mapping, such as {key: value}",
}
FORMS = {
    "data.demand": "Write {path: orders.csv}, or {table: catalog.schema.name}",
    "data.time": "Write a column such as `date`, or several such as [year, month]",
    "data.target": "Write the column of quantities. If each row is one unit, give any name and set data.count_rows: "
    "true; if each item has a column, give any name and list them in data.series_columns",
    "data.keys": "Write the columns that tell items apart, such as [article], or [] for one series",
}


def describe(problem: Mapping[str, Any]) -> str:
    place = ".".join(str(part) for part in problem["loc"] if not str(part).startswith("<"))
    message = problem["msg"].removeprefix("Value error, ")
    if problem["type"] == "missing":
        message = "is required" + (f". {FORMS[place]}" if place in FORMS else "")
    elif problem["type"] in NEEDED:
        given, needed = problem["input"], NEEDED[problem["type"]]
        kind = next((words for known, words in GIVEN.items() if isinstance(given, known)), f"a {type(given).__name__}")
        if place in FORMS:
            message = f"is {kind}. {FORMS[place]}"
        elif problem["type"] == "string_type" and isinstance(given, int | float | date):
            message = f"is {kind}, but must be a text; put it in quotes"
        else:
            message = f"is {kind}, but must be {needed}"
    return f"{place}: {message}" if place else message
