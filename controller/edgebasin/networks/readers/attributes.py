"""Which of a file's attributes become our values, and which are left over."""

import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

from edgebasin.model.schema import COORDINATE
from edgebasin.networks.read_options import RESOURCE_PREFIX, Attribute
from edgebasin.parsing.field_types import FieldType, expected
from edgebasin.parsing.limits import MAX_DEPTH
from edgebasin.parsing.numbers import parse_number
from edgebasin.parsing.problems import Problems
from edgebasin.parsing.scalar_types import AMOUNT, Number
from edgebasin.support.messages import listing, quote, unknown
from edgebasin.support.text import keyword

Attributes = Mapping[str, Any]
AXES = (("longitude", "latitude"), ("lon", "lat"), ("lng", "lat"), ("long", "lat"), ("x", "y"))

_SYNONYMS = {"price": ("cost", "weight"), "label": ("name",)}
_PLACES = (*AXES, *((f"{key}.x", f"{key}.y") for key in ("position", "pos")))
# The lookahead keeps the exponent of 1e5 from being taken for a unit.
_WITH_UNIT = re.compile(r"([-+]?[\d.,]+(?:[eE][-+]?\d+|(?![eE][-+]?\d))) ?([^\W\d][\w/]*)")
_WITH_UNITS = ("delay", "bandwidth", RESOURCE_PREFIX)
_MOST_LISTED = 50
_key = lru_cache(maxsize=4096)(keyword)


class AttributePicker:
    """Picks the values of all nodes, or of all links, and remembers what it passed over."""

    def __init__(
        self, kind: str, types: Mapping[str, FieldType | None], mapped: Mapping[str, Attribute]
    ) -> None:
        """`types` has the keys to look for, with None for text; `mapped` has the user's choices."""
        self._kind, self._types, self._mapped = kind, dict(types), mapped
        self._sources = {key: [each] if each.name else [] for key, each in mapped.items()}
        self._spoken_for = {_key(each.name) for each in mapped.values() if each.name}
        for key in types:
            self.assume(key, *(() if key in ("x", "y") else (key, *_SYNONYMS.get(key, ()))))
        self.unlisted: set[str] = set()  # attributes that are not worth a note
        self._seen: dict[str, None] = {}
        self._ignored: dict[str, None] = {}
        self._taken: dict[tuple[str, str, float], None] = {}  # our key, the file's name, factor
        self._unusable: dict[str, str] = {}  # the file's name: a value
        self._units: dict[str, str] = {}

    def assume(self, key: str, *names: str, factor: float = 1.0) -> None:
        """Take `key` from the first of `names` that is there, unless the user chose otherwise."""
        if key not in self._mapped:
            free = (name for name in names if _key(name) not in self._spoken_for)
            self._sources[key] = [Attribute(key, name, factor) for name in free]

    def is_number(self, name: str) -> bool:
        """Whether the attribute `name` will be read as a number."""
        return name.startswith(RESOURCE_PREFIX) or any(
            isinstance(self._types[key], Number) and _key(source.name) == _key(name)
            for key, sources in self._sources.items()
            for source in sources
        )

    def pick(self, attributes: Attributes) -> tuple[dict[str, Any], list[str]]:
        """One node's or link's values under our keys, and what is wrong with any of them."""
        if not attributes:
            return {}, []
        stated = dict(_flattened(attributes))
        names = {_key(name): name for name in stated}
        self._seen |= dict.fromkeys(stated)
        for key in stated if self._kind == "node" else ():
            if key.startswith(RESOURCE_PREFIX) and key not in self._types:
                self._types[key] = AMOUNT
                self.assume(key, key)
        values: dict[str, Any] = {}
        problems, used = [], set()
        for key, sources in self._sources.items():
            for _, wanted, factor in sources:
                if (name := names.get(_key(wanted))) is None:
                    continue
                used.add(name)
                try:
                    value = self._value(key, stated[name], factor)
                    if key.startswith(RESOURCE_PREFIX):
                        values.setdefault("resources", {})[key[len(RESOURCE_PREFIX) :]] = value
                    else:
                        values[key] = value
                    self._taken[key, name, factor] = None
                except ValueError as error:
                    # Other tools use these names with units, or for something else.
                    if key == "tags" and key not in self._mapped:
                        used.remove(name)
                    elif key.startswith(_WITH_UNITS) and key not in self._mapped:
                        self._unusable.setdefault(name, str(stated[name]))
                    else:
                        is_guess = key not in self._mapped and _key(name) in _SYNONYMS["price"]
                        advice = "; if it is no price, map price to 'none'" if is_guess else ""
                        problems.append(f"{name}: {error}{advice}")
                break
        if "x" in self._types:
            used |= _place(values, stated, names)
        self._ignored |= {name: None for name in stated if name not in used}
        return values, problems

    def missing(self) -> Iterator[str]:
        """A message for each mapped attribute that nothing has."""
        seen = set(map(_key, self._seen))
        for target, name, _ in self._mapped.values():
            if name and _key(name) not in seen:
                message = unknown(f"{self._kind} attribute", name, self._seen)
                none = "" if seen else f"; the file's {self._kind}s have no attributes"
                yield f"cannot map {target}: {message}{none}"

    def notes(self) -> Iterator[str]:
        """What was taken under another name or in another unit, and what was not taken."""
        for key, name, factor in sorted(self._taken):
            is_plain = key in ("label", "x", "y") or (_key(name), factor) == (_key(key), 1)
            if key not in self._mapped and not is_plain:
                times = "" if factor == 1 else f", times {factor:g},"
                yield f"took each {self._kind}'s {quote(name)}{times} as its {key}"
        for name, value in self._unusable.items():
            yield (
                f"ignored each {quote(name)} that is not a plain, positive number, such as"
                f" {quote(value)}; to read one with a unit, map it"
            )
        if ignored := [quote(name) for name in self._ignored if name not in self.unlisted]:
            plural = "s" * (len(ignored) > 1)
            yield (
                f"ignored the {self._kind} attribute{plural}"
                f" {listing(ignored, 'and', _MOST_LISTED)}; 'attributes' (--attribute) can map"
                f" {'them' if plural else 'it'}"
            )

    def _value(self, key: str, value: Any, factor: float) -> Any:
        if (kind := self._types[key]) is None:
            return value
        is_mapped_number = key in self._mapped and isinstance(kind, Number)
        if is_mapped_number and (written := _WITH_UNIT.fullmatch(str(value))):
            value, unit = written.groups()
            if self._units.setdefault(key, unit) != unit:
                raise ValueError(
                    f"is in {quote(unit)} here and in {quote(self._units[key])} before,"
                    " and one factor cannot convert both"
                )
        if factor != 1:
            if not isinstance(value, str | int | float):
                raise expected("a number", value)
            value = f"{parse_number(str(value)) * factor:.12g}"
        problems = Problems()
        value = kind.convert(value, (), problems)
        if problems:
            raise ValueError("expected names, with commas between them")
        return kind.build(value)


def _flattened(attributes: Attributes, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Those that have a value. Nested ones get names such as `resources.cpu`."""
    for name, value in attributes.items():
        if isinstance(value, dict) and prefix.count(".") < MAX_DEPTH:
            yield from _flattened(value, f"{prefix}{name}.")
        elif value not in (None, "", []):
            yield f"{prefix}{name}", value


def _place(values: dict[str, Any], stated: Attributes, names: Mapping[str, str]) -> set[str]:
    """Give `values` a position if there is one, and return the attributes that it came from."""
    if "x" in values or "y" in values:
        x, y = values.pop("x", None), values.pop("y", None)
        values |= {} if x is None or y is None else {"position": (x, y)}
        return set()
    choices = [[names[key]] for key in ("position", "pos") if key in names]
    choices += [[names[x], names[y]] for x, y in _PLACES if x in names and y in names]
    for choice in choices:
        pair = [stated[name] for name in choice] if len(choice) == 2 else stated[choice[0]]
        if isinstance(pair, list | tuple) and len(pair) >= 2:
            try:
                x, y = (COORDINATE.convert(value, (), Problems()) for value in pair[:2])
            except ValueError:
                continue  # they are listed as ignored
            values["position"] = x, y
            return set(choice)
    return set()
