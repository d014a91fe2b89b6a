"""Makes one file of a template, its scripts and its content. All text is escaped, and only our own script may run."""

import base64
import hashlib
from collections.abc import Sequence
from importlib.resources import files
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from lisa_dist import __version__
from lisa_dist.reporting.words import amount

SHARED = ["dom", "unpack", "csv", "list", "chart"]


def page(template: str, scripts: Sequence[str], **values: Any) -> str:
    """The last of the scripts starts the page."""
    loader = PackageLoader("lisa_dist.reporting")
    templates = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    templates.filters |= {"grouped": "{:,.0f}".format, "amount": amount}
    library = f"/*! uPlot\n{_source('uplot', 'LICENSE')}*/\n{_source('uplot', 'uPlot.iife.min.js')}"
    script = "\n".join(['"use strict";', library, *(_source("scripts", f"{name}.js") for name in [*SHARED, *scripts])])
    return templates.get_template(template).render(
        version=__version__,
        library_style=Markup(_source("uplot", "uPlot.min.css")),
        script=Markup(script),
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        **values,
    )


def _source(folder: str, name: str) -> str:
    return files("lisa_dist.reporting").joinpath(folder, name).read_text(encoding="utf-8")
