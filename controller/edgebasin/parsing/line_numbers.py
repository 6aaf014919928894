"""The line on which a value stands, found by reading the document a second time."""

from collections.abc import Iterator

from edgebasin.parsing.documents import looks_like_json, strict_json, yaml_events
from edgebasin.parsing.limits import MAX_DEPTH
from edgebasin.parsing.values import Place
from edgebasin.support.text import keyword


def find_lines(text: str, places: list[Place]) -> dict[Place, int]:
    """The line of each place, or of the nearest thing around it."""
    wanted = {_folded(place[:end]) for place in places for end in range(1, len(place) + 1)}
    exact: dict[Place, int] = {}
    loose: dict[Place, int] = {}
    for place, line in _walk(text):
        if (folded := _folded(place)) in wanted:
            exact[place] = loose[folded] = line
    lines = {}
    for place in places:
        for end in range(len(place), 0, -1):
            if found := exact.get(place[:end]) or loose.get(_folded(place[:end])):
                lines[place] = found
                break
    return lines


def _folded(place: Place) -> Place:
    return tuple(part if isinstance(part, int) else keyword(part) for part in place)


def _walk(text: str) -> Iterator[tuple[Place, int]]:
    import yaml

    if looks_like_json(text):  # JSON is YAML, but for tabs and surrogate escapes
        text = strict_json(text).replace("\t", " ").replace("\\ud", "\\u0").replace("\\uD", "\\u0")
    place: list[str | int] = []
    seen: list[int] = []  # values so far in each open list or mapping
    try:
        for event in yaml_events(text):
            if isinstance(event, yaml.CollectionEndEvent):
                place.pop()
                seen.pop()
            elif isinstance(event, yaml.NodeEvent) and len(place) <= MAX_DEPTH:
                line = event.start_mark.line + 1 if event.start_mark else 1
                if place and isinstance(place[-1], int):
                    place[-1] = seen[-1]
                    yield tuple(place), line
                elif place and seen[-1] % 2 == 0:
                    place[-1] = str(getattr(event, "value", ""))
                    yield tuple(place), line
                if seen:
                    seen[-1] += 1
                if isinstance(event, yaml.CollectionStartEvent):
                    place.append("" if isinstance(event, yaml.MappingStartEvent) else 0)
                    seen.append(0)
            elif len(place) > MAX_DEPTH:
                return
    except yaml.YAMLError:
        return  # the problems are worth more than their line numbers
