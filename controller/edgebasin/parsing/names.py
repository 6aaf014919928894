"""Finding the node or function that a user means."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from functools import cached_property

from edgebasin.parsing.problems import Problems
from edgebasin.parsing.values import Place
from edgebasin.support.messages import listing, quote, unknown
from edgebasin.support.text import canonical

_COMPARISONS = 100_000  # spent on suggestions, so that a large, wrong file is refused quickly


class Names:
    """Resolves a name to an id: the id itself, else a label, else an alias."""

    def __init__(
        self,
        what: str,
        ids: Collection[str],
        labels: Iterable[tuple[str, str]] = (),
        aliases: Mapping[str, str] | None = None,
        open_ended: bool = False,
    ) -> None:
        self._what, self._ids, self._labels = what, ids, list(labels)
        self._aliases = aliases or {}
        self._open_ended = open_ended  # an unknown name stands for itself
        self._comparisons = 0

    @cached_property
    def _tables(self) -> list[dict[str, list[str]]]:
        tables = []
        for pairs in (((id, id) for id in self._ids), self._labels, self._aliases.items()):
            table = defaultdict(list)
            for name, id in pairs:
                table[canonical(name)].append(id)
            tables.append(dict(table))
        return tables

    def resolve(
        self, name: str | None, place: Place, problems: Problems, advice: str = ""
    ) -> str | None:
        """The id that `name` stands for. An unknown or ambiguous one is noted, and gives None.

        `advice` is for an unknown name that looks like no misspelling.
        """
        if name is None or name in self._ids:
            return name
        wanted = canonical(name)
        found = next((table[wanted] for table in self._tables if wanted in table), [])
        if len(found) == 1:
            return found[0]
        if found:
            choices = listing(map(quote, found))
            problems.add(
                place, f"{len(found)} {self._what}s are called {quote(name)}: say {choices}"
            )
        elif self._open_ended:
            return name
        else:
            choices_left = self._comparisons < _COMPARISONS
            self._comparisons += len(self._ids)
            known = dict.fromkeys([*self._ids, *(label for label, _ in self._labels)])
            message = unknown(self._what, name, known if choices_left else ())
            if advice and not message.endswith("?"):
                message += f"; {advice}"
            problems.add(
                place, message if known else f"{message}; the scenario has no {self._what}s"
            )
        return None
