"""The milliliters of cups, spoons and pints, by country. Any other volume is as in languages/en/words.toml."""

_METRIC_SPOONS = {"teaspoon": 5, "dessertspoon": 10, "tablespoon": 15}
_IMPERIAL = {"fluid ounce": 28.4130625, "pint": 568.26125, "quart": 1136.5225, "gallon": 4546.09}

COUNTRY_VOLUMES: dict[str, dict[str, float]] = {
    "us": {},
    "imperial": {**_METRIC_SPOONS, **_IMPERIAL, "cup": 284.130625},
    "metric": {**_METRIC_SPOONS, **_IMPERIAL, "cup": 250},
    "australian": {**_METRIC_SPOONS, **_IMPERIAL, "cup": 250, "tablespoon": 20, "pint": 570},
    "japanese": {**_METRIC_SPOONS, "cup": 200},
}
