"""The pages' templates, in which all text is escaped."""

from importlib.resources import files

from jinja2 import Environment, PackageLoader, StrictUndefined

from lisa_dist import __version__


def environment() -> Environment:
    loader = PackageLoader("lisa_dist.reporting")
    found = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    found.globals["version"] = __version__
    found.filters["grouped"] = "{:,.0f}".format
    return found


def source_of(name: str) -> str:
    return files("lisa_dist.reporting").joinpath("templates", name).read_text(encoding="utf-8")
