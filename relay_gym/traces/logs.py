"""From a table's rows to slots, by whichever of time, sequence and link were named."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from relay_gym.checks import InputError
from relay_gym.traces.arrays import ON, Flags, Ints, States
from relay_gym.traces.cells import is_missing
from relay_gym.traces.channels import ChannelReader
from relay_gym.traces.links import LinkReader, rows_by_link
from relay_gym.traces.names import misnumbering_warnings, sender_first
from relay_gym.traces.options import UNITS_MS, Options, option_label
from relay_gym.traces.resampling import resample
from relay_gym.traces.sequences import SequenceReader, slots_by_sequence
from relay_gym.traces.series import Series, side_by_side
from relay_gym.traces.tables import Chunk, Column, Table
from relay_gym.traces.times import TimeReader
from relay_gym.traces.trace import check_size
from relay_gym.traces.unnamed import UnnamedKeys, is_link_name, is_time_or_sequence_name


class LogReader:
    """Reads a table in which each row is a slot, a sample in time or a numbered packet.

    Attributes:
        notes: The caller's list, to which `read` adds its warnings.
        link_names: After `read`, the links that were taken, if the table is split by link.
    """

    def __init__(self, table: Table, options: Options, notes: list[str]) -> None:
        self._table, self._options, self.notes = table, options, notes
        self.link_names: list[str] = []
        self._keys = [table.find(key) for key in options.keys]
        others = [column for column in table.all_columns if column not in self._keys]
        chosen = others if options.columns is None else list(map(table.find, options.columns))
        for column in self._keys:
            if column in chosen or self._keys.count(column) > 1:
                raise InputError(f"{column.label} is named for two things")
        if not chosen and options.sequence is None:
            raise InputError("it has no column left for a channel")
        check_size(table.rows, 1 if options.links else len(chosen), "it")
        self._channels = [ChannelReader(column, table, options) for column in chosen]
        self._spare = [column for column in others if column not in chosen]  # unused
        self._links = LinkReader(list(map(table.find, options.link))) if options.link else None
        self._order: TimeReader | SequenceReader | None = None
        if options.time:
            self._order = TimeReader([table.find(key) for key in options.time])
        elif options.sequence is not None:
            self._order = SequenceReader(table.find(options.sequence))

    def _chunks(self) -> Iterator[tuple[Chunk, Ints]]:
        """Yield the rows of the wanted links, with the number of each row's link."""
        # A slot with no values would still have its time, number or link.
        has_keys = bool(self._keys) or any(map(is_time_or_sequence_name, self._spare))
        for number, chunk in enumerate(self._table.chunks(empty_slots=not has_keys)):
            if number == 0:
                chunk = self._without_units(chunk)
            links = np.zeros(len(chunk.lines), np.int64)
            if self._links:
                links = self._links.read(chunk)
                if self._options.links:
                    is_wanted = np.isin(links, self._links.numbers_so_far(self._options.links))
                    chunk, links = chunk.only(is_wanted.tolist()), links[is_wanted]
                else:
                    self._links.refuse_unnamed(chunk)
            if len(links):
                yield chunk, links

    def _without_units(self, chunk: Chunk) -> Chunk:
        """Return the first chunk without the leading rows that surely hold units, such as `,-`.

        A row that may as well be a slot with no values stays, and gets a note.
        """
        channels, others = [c.column for c in self._channels], [*self._keys, *self._spare]
        if not any(column.name for column in self._table.all_columns):
            return chunk
        times = [column for column in others if is_time_or_sequence_name(column)]
        # A slot would say where it belongs: by its time or number, or by its link.
        placing = others if self._options.link else times

        def cells(row: int, columns: Sequence[Column]) -> list[str]:
            return [chunk.cells[column.place][row].strip() for column in columns]

        def is_dashes(row: int) -> bool:
            found = cells(row, [*placing, *channels])
            return "-" in found and all(map(is_missing, found))

        def is_units(row: int) -> bool:
            has_unit = any(cell.strip("[]()") in UNITS_MS for cell in cells(row, times))
            return has_unit or (bool(placing) and is_dashes(row))

        rows = range(len(chunk.lines))
        count = len(list(itertools.takewhile(is_units, rows)))
        # Dashes further down show that the logger writes its lost packets in this way.
        if count and not (is_dashes(0) and any(map(is_dashes, rows[count:]))):
            return chunk.only([row >= count for row in rows])
        is_empty = all(map(is_missing, cells(0, [*others, *channels])))
        may_be_units = count > 0 or (is_empty and (bool(others) or is_dashes(0)))
        if may_be_units and self._options.missing_is_off and not self._options.keys:
            self.notes.append(
                f"line {chunk.lines[0]} has no value, and was read as an OFF slot. "
                "If it is a row of units, remove it"
            )
        return chunk

    def read(self) -> Flags:
        """Return whether each channel is ON, shaped (slot, channel)."""
        parts, unnamed, rows = [], None, 0
        for chunk, links in self._chunks():
            rows += len(links)
            check_size(rows, len(self._channels), "it")
            # Without a channel, the table is a bare list of the packets that came.
            read = [c.read(chunk) for c in self._channels] or [np.full(len(links), ON, np.int8)]
            parts.append((np.array(chunk.lines), links, np.column_stack(read)))
            if unnamed is None:
                unnamed = UnnamedKeys(self._spare, self._keys, chunk, links, self._options)
            unnamed.read(chunk)
            if self._order:
                self._order.read(chunk)
        wanted = self._links.choose(self._options.links) if self._links else [0]
        if unnamed is None:
            raise InputError("it has no values")
        lines, links, states = map(np.concatenate, zip(*parts, strict=True))
        del parts  # a large log should not be held twice
        by_link = rows_by_link(links)
        groups = [by_link[link] for link in wanted]
        if self._links:
            self.link_names = [self._links.names[link] for link in wanted]
        self.notes.extend(self._column_warnings())
        self.notes.extend(unnamed.warnings(groups, states))
        self.notes.extend(self._order_warnings())
        if self._links or self._order:
            states = self._slots(lines, states, groups)
        return states == ON

    def channel_links(self) -> list[str] | None:
        """Return each channel's link, if the table is split by link."""
        if not self._links:
            return None
        links = sender_first(self.link_names, [column.name for column in self._links.columns])
        return [link for link in links for _ in range(len(self._channels) or 1)]

    def headings(self) -> list[str]:
        """Return each channel's heading, if each has a column of its own under a header."""
        headings = [channel.column.name for channel in self._channels]
        return headings if any(headings) and not self._links else []

    def _order_warnings(self) -> Iterator[str]:
        if self._options.names or self._options.links:
            return
        if self._links:
            yield from misnumbering_warnings(self.link_names, option_label("links"))
        elif not self._options.columns:
            yield from misnumbering_warnings(self.headings(), option_label("columns"))

    def _column_warnings(self) -> Iterator[str]:
        may_be_links = not self._options.columns and len(self._channels) > 1
        for channel in self._channels:
            yield from channel.finish()
            if may_be_links and is_link_name(channel.column):
                yield (
                    f"{channel.column.label} was read as a channel. If it says which link a row "
                    f"is of, give {option_label('link')}; if not, choose {option_label('columns')}"
                )
        if self._options.missing_is_off:
            for line in self._table.empty_rows_at_an_end:
                yield (
                    f"line {line}: empty rows at the start or the end of the table were left out. "
                    "If they are slots, write NA in them"
                )

    def _slots(self, lines: Ints, states: States, groups: list[Ints]) -> States:
        """Return the states by slot, given them by row. `groups` are the rows of each link."""
        order, options = self._order, self._options
        if isinstance(order, TimeReader):
            keys = order.milliseconds(options.time_unit)
        else:
            keys = order.values() if order else lines.astype(float)
        named = zip(self.link_names or [""], groups, strict=True)
        links = [Series(name, lines[rows], keys[rows], states[rows]) for name, rows in named]
        if isinstance(order, TimeReader):
            return resample(links, order.column, options, self.notes)
        if isinstance(order, SequenceReader):
            return slots_by_sequence(links, order.column, options, self.notes)
        return side_by_side(links, [link.states for link in links], self.notes)
