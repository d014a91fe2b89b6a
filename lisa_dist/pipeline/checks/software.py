"""The versions on the driver, and how other machines' compare."""

from collections.abc import Mapping

from lisa_dist.errors import Caution, LisaError
from lisa_dist.runtime.version import unmet_requirements, versions


def on_driver() -> str:
    if unmet := unmet_requirements():
        raise LisaError(f"{'; '.join(unmet)}. Install lisa-dist again, with the versions in its constraints.txt.")
    return ", ".join(f"{name} {version}" for name, version in versions().items())


def require_same(machines: Mapping[str, Mapping[str, str]]) -> None:
    """Other code would misread what the driver sends. Another library's version mostly does no harm."""
    ours, cure = versions(), "Give every machine the same image, or the same wheel and constraints."
    for names, kind in ((["lisa-dist", "Python"], LisaError), (list(ours), Caution)):
        for machine, theirs in machines.items():
            if other := [name for name in names if theirs.get(name, ours[name]) != ours[name]]:
                differences = ", ".join(f"{name} {theirs[name]} where the driver has {ours[name]}" for name in other)
                raise kind(f"{machine} has {differences}. {cure}")
