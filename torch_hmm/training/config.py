"""The TOML file that describes a model or an experiment. docs/configs.md lists its keys."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, TypeVar

from torch_hmm.core import settings
from torch_hmm.core.errors import InputError
from torch_hmm.core.settings import bounded
from torch_hmm.formats.sources import Source, check_exist, name_of
from torch_hmm.formats.text_stream import numbered_lines
from torch_hmm.formats.toml_files import read_toml
from torch_hmm.models import MODELS
from torch_hmm.models.base import LayerSettings
from torch_hmm.models.labels import Scheme
from torch_hmm.tagger import pretrained
from torch_hmm.text.tokens import TextSettings
from torch_hmm.training.downloads import Download, cached_path, check_download
from torch_hmm.training.errors import error_prefix
from torch_hmm.training.labelled import LabelledSource
from torch_hmm.training.labelled.tags import PlainLabels

_FILE_KEYS = ("train", "test", "extra", "unlabelled", "dictionaries")


@dataclass(frozen=True)
class Derived:
    """A layer made by renaming another layer's labels."""

    source: str
    labels: dict[str, tuple[str, ...]]  # each new label, and the old ones that it stands for
    otherwise: str | None = None  # for the old labels that are not listed; without it they stay


@dataclass(frozen=True)
class Language:
    """Files whose lines are all in one language. They are trained on, and never tested on."""

    train: tuple[str, ...] = ()
    holdout: int = bounded(0, 0)  # every nth line of the first file, from the first, is held out
    unlabelled: tuple[str, ...] = ()
    set_aside: tuple[str, ...] = ()  # an unlabelled line is held out if its column `source` is one of these


@dataclass(frozen=True)
class Data:
    """The table [data]."""

    train: tuple[str, ...] = ()  # `read_config` may put examples in place of paths
    test: tuple[str, ...] = ()
    holdout: int = bounded(0, 0)  # every nth line of `train`, from the first, is for testing
    extra: tuple[str, ...] = ()  # trained on and never tested on; its lines may lack layers
    unlabelled: tuple[str, ...] = ()
    dictionaries: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()
    encoding: str | None = None
    plain_labels: PlainLabels | None = None
    rename: dict[str, str] = field(default_factory=dict)
    optional: tuple[str, ...] = ()  # layers that the lines of `train` and `test` may lack
    deduplicate: bool = False
    derived: dict[str, Derived] = field(default_factory=dict)
    languages: dict[str, Language] = field(default_factory=dict)  # by code

    def files(self) -> list[str]:
        of_languages = [path for each in self.languages.values() for path in (*each.train, *each.unlabelled)]
        return [path for key in _FILE_KEYS for path in getattr(self, key) if isinstance(path, str)] + of_languages


@dataclass(frozen=True)
class LayerConfig:
    """One of [[layers]]. Any key that is not a field here is one of its model's `settings`."""

    name: str
    model: str = ""
    pretrained: str | None = None
    knowledge: tuple[str, ...] = ()
    scheme: Scheme | None = None
    remember: tuple[str, ...] = ()
    train_on: Literal["predicted", "held_out", "given"] = "predicted"
    settings: LayerSettings | None = None  # None for a pretrained layer


def default_scheme(layer: str) -> Scheme:
    return "bio" if layer == "spans" else "token"


@dataclass(frozen=True)
class System:
    """The layers of one tagger, first to last."""

    name: str
    layers: tuple[LayerConfig, ...]


@dataclass(frozen=True)
class Evaluation:
    """The table [evaluation]."""

    folds: int = bounded(0, 0)
    splits: int = bounded(0, 0)
    test_share: float = bounded(0.2, 0, strict=True)
    seed: int = bounded(0, 0)
    first_layer: Literal["predicted", "given", "both"] = "predicted"
    lambdas: tuple[float, ...] = ()
    on_training_data: bool = False  # also score each system on the lines that it was trained on
    by_tag: str | None = None  # the layer whose tags break the figures down; by default the first knowledge


@dataclass(frozen=True)
class Config:
    """A whole config, after checking."""

    data: Data = Data()
    text: TextSettings = field(default_factory=TextSettings)
    evaluation: Evaluation = Evaluation()
    recipes: bool | None = None  # by default, whether the labels are those of recipes
    downloads: dict[str, Download] = field(default_factory=dict)  # by the name that `data` knows each by
    systems: tuple[System, ...] = ()


def _layer(table: object, where: str, folder: Path) -> LayerConfig:
    """Read one [[layers]] table. `where` is its path for messages, such as `layers[1].`."""
    if not isinstance(table, dict):
        raise InputError(f"'{where.rstrip('.')}' must be a table")
    layer_keys = tuple(key.name for key in dataclasses.fields(LayerConfig) if key.name != "settings")
    of_layer = {key: value for key, value in table.items() if key in layer_keys}
    of_model = {key: value for key, value in table.items() if key not in layer_keys}
    layer = settings.read(LayerConfig, of_layer, where)

    if layer.pretrained is not None:
        if others := [key for key in table if key not in ("name", "pretrained")]:
            raise InputError(f"'{where}{others[0]}' cannot be set on a pretrained layer")
        if layer.pretrained in pretrained.shipped():
            return layer
        return dataclasses.replace(layer, pretrained=_path(folder, layer.pretrained))

    if layer.model not in MODELS:
        raise InputError(f"'{where}model' must be one of {', '.join(MODELS)}, not {layer.model!r}")
    kind = MODELS[layer.model].Settings
    if hasattr(kind, "templates") and isinstance(of_model.get("template_file"), str):
        template_file = _path(folder, of_model.pop("template_file"))
        of_model["templates"] = [line for _, line in numbered_lines(template_file)]
    return dataclasses.replace(layer, settings=settings.read(kind, of_model, where, also=layer_keys))


def _system(name: str, tables: object, where: str, folder: Path) -> System:
    """Read a list of [[layers]] tables, and check that each layer reads only earlier ones."""
    if not isinstance(tables, list) or not tables:
        raise InputError(f"'{where}' must be one or more [[{where.rpartition('.')[2]}]] tables")
    layers = tuple(_layer(table, f"{where}[{index}].", folder) for index, table in enumerate(tables))
    for index, layer in enumerate(layers):
        later = [other.name for other in layers[index + 1 :]]
        if layer.name in later:
            raise InputError(f"two of '{where}' have the name {layer.name!r}")
        if early := [name for name in layer.knowledge if name == layer.name or name in later]:
            raise InputError(f"'{where}[{index}].knowledge' names {early[0]!r}, which does not come before it")
    if layers[-1].pretrained:
        raise InputError(f"the last of '{where}' is pretrained, so there is nothing to train")
    return System(name, layers)


def _systems(table: dict[str, Any], name: str, folder: Path) -> tuple[System, ...]:
    """The config's [[systems]], or else its [[layers]] as one system called `name`."""
    layers = table.get("layers")
    systems = table.get("systems")
    if (layers is None) == (systems is None):
        raise InputError("a config needs either [[layers]] or [[systems]]")
    if systems is None:
        return (_system(name, layers, "layers", folder),)
    if not isinstance(systems, list) or not systems:
        raise InputError("'systems' must be one or more [[systems]] tables")
    found = []
    for index, system in enumerate(systems):
        where = f"systems[{index}]"
        if not isinstance(system, dict):
            raise InputError(f"'{where}' must be a table")
        # This checks every key but the layers, which `_system` reads.
        named = settings.read(System, system | {"layers": []}, f"{where}.")
        found.append(_system(named.name, system.get("layers"), f"{where}.layers", folder))
    return tuple(found)


def _path(folder: Path, path: str) -> str:
    return os.path.normpath(folder / os.path.expanduser(path))


_Files = TypeVar("_Files", Data, Language)


def _located(table: _Files, keys: Sequence[str], folder: Path, downloads: Mapping[str, Download]) -> _Files:
    """A copy of `table` whose paths under `keys` are relative to `folder`. A download's name becomes its path."""

    def located(path: str) -> str:
        return str(cached_path(path, downloads[path])) if path in downloads else _path(folder, path)

    paths: dict[str, Any] = {key: tuple(map(located, getattr(table, key))) for key in keys}
    return dataclasses.replace(table, **paths)


def _check_data(config: Config) -> None:
    if config.data.holdout == 1:
        raise InputError("'data.holdout' of 1 would leave nothing to train on")
    for old, new in config.data.rename.items():
        if not new.strip():
            raise InputError(f"'data.rename.{old}' must be a label, or O for none")
    for name, download in config.downloads.items():
        check_download(name, download)
        if name not in config.data.files():
            raise InputError(f"no key under [data] names the download {name!r}")


def _as_toml(value: Any) -> Any:
    """A config from Python in the types that TOML has: a `Path` is a string, and a tuple is a list."""
    if isinstance(value, Mapping):
        return {str(key): _as_toml(member) for key, member in value.items()}
    if isinstance(value, list | tuple):
        return [_as_toml(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def read_config(
    source: Source | Mapping[str, Any], train: Sequence[LabelledSource] = (), encoding: str | None = None
) -> Config:
    """Read and check a config. `train` replaces its `train`, `test` and `holdout`.

    A file's paths are relative to its folder, and a dict's to the current folder.
    """
    if isinstance(source, Mapping):
        table, folder, name, origin = _as_toml(source), Path(), "model", "the config"
    elif isinstance(source, str | os.PathLike):
        check_exist([source])
        table, folder, name, origin = read_toml(source), Path(source).parent, Path(source).stem, name_of(source)
    else:
        raise InputError(f"a config must be the path of a TOML file or a dict, not a {type(source).__name__}")
    with error_prefix(origin):
        rest = {key: value for key, value in table.items() if key not in ("layers", "systems")}
        config = settings.read(Config, rest, also=("layers",))
        systems = _systems(table, name, folder)
        _check_data(config)

    languages = {
        code: _located(each, ("train", "unlabelled"), folder, config.downloads)
        for code, each in config.data.languages.items()
    }
    data = _located(config.data, _FILE_KEYS, folder, config.downloads)
    data = dataclasses.replace(data, languages=languages, encoding=encoding or data.encoding)
    if train:
        # `Data.train` is annotated for TOML, which holds only paths. From Python it may hold examples too.
        data = dataclasses.replace(data, train=tuple(train), test=(), holdout=0)  # type: ignore[arg-type]
    return dataclasses.replace(config, data=data, systems=systems)
