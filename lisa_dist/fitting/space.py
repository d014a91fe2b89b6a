"""What a search may vary."""

from typing import Any

from lisa_dist.config import Config, load_config
from lisa_dist.config.schema import Range
from lisa_dist.errors import LisaError
from lisa_dist.fitting.schedule import BATCH
from lisa_dist.models.registry import RECIPES

Space = dict[str, Range | list[Any]]


def search_space(config: Config) -> Space:
    if config.tune.space:
        return config.tune.space
    space: Space = {
        "train.scale_power": Range(low=0.0, high=1.0),
        "train.recency": Range(low=0.85, high=1.0),
        "model.dropout": Range(low=0.0, high=0.3),
    }
    if config.model.kind == "auto":  # its members have sizes and rates of their own
        return space
    recipe = RECIPES[config.model.kind]
    hidden, rate = recipe.model.default_hidden, recipe.learning_rate
    if config.model.kind != "tuned_prior":  # its size is that of the shipped weights
        space |= {"model.hidden": [hidden // 2, hidden, 2 * hidden], "model.layers": [1, 2, 3]}
    space |= {"train.learning_rate": Range(low=rate / 10, high=rate * 3, log=True)}
    return space | ({"model.flow_layers": [2, 3, 5]} if recipe.model.joint else {})


def check_space(config: Config) -> None:
    for name, values in search_space(config).items():
        tunable = name.startswith(("model.", "train.")) or name == "forecast.context"
        if not tunable or name in ("train.workers", "train.validation", "model.group_by"):
            raise LisaError(
                f"tune.space cannot vary {name}. It takes forecast.context and the settings of a model's fit."
            )
        for value in (values.low, values.high) if isinstance(values, Range) else values:
            load_config(config, {name: value})


def current_point(config: Config, space: Space) -> dict[str, Any]:
    """The settings as they stand, where they lie in the space, so that the search starts by trying them."""
    recipe = RECIPES.get(config.model.kind, RECIPES["mlp"])
    defaults = {
        "forecast.context": config.context,
        "model.hidden": recipe.model.default_hidden,
        "train.batch_size": BATCH,
        "train.learning_rate": recipe.learning_rate,
        "train.scale_power": recipe.scale_power,  # for `auto`, the setting that weighs windows as its default does
    }
    point = {}
    for name, values in space.items():
        section, key = name.split(".")
        value = getattr(getattr(config, section), key)
        value = defaults.get(name) if value is None else value
        if (value is not None and values.low <= value <= values.high) if isinstance(values, Range) else value in values:
            point[name] = value
    return point
