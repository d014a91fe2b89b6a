"""Settings, validated strictly."""

from lisa_dist.config.loading import load_config, parse_overrides
from lisa_dist.config.schema import Config

__all__ = ["Config", "load_config", "parse_overrides"]
