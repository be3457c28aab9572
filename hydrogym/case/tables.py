"""The one reader of text files and tables, as people and spreadsheets save them."""

import codecs
import csv
import io
import math
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from hydrogym.support.errors import InputError, suggest

DELIMITERS = "\t;,|"
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_COMMA_DECIMAL = re.compile(r"[+-]?\d+,\d+([eE][+-]?\d+)?")
_MISSING = re.compile(r"|na|n/a|#n/a|nan|null|none|-+|\?|\*+|-9{2,}([.,][09]*)?|9{5,}([.,][09]*)?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def read_text(path: Path) -> str:
    """A file's text: UTF-8 or UTF-16, with or without a byte-order mark, or else Windows-1252."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}; check the path") from error
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif b"\0" in raw[:2]:
        encodings = ["utf-16-be" if raw[0] == 0 else "utf-16-le"]
    else:
        encodings = ["utf-8-sig", "cp1252"]
    for encoding in encodings:
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            # Names that look the same must be the same.
            text = unicodedata.normalize("NFC", text).replace("\N{NO-BREAK SPACE}", " ")
            return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    raise InputError(f"{path} is not a text file; save it as UTF-8 text (for a table, as CSV)")


def fold(heading: str) -> str:
    """A heading without its letter case and spacing."""
    return re.sub(r"[\s_-]+", "_", heading.strip().casefold())


@dataclass(frozen=True)
class Table:
    """Cells as text. `lines` holds each row's line in the file, for messages."""

    path: Path
    headings: list[str]
    rows: list[list[str]]
    lines: list[int]
    delimiter: str

    def find(self, heading: str) -> int:
        matches = [index for index, found in enumerate(self.headings) if fold(found) == fold(heading)]
        if len(matches) > 1:
            raise InputError(f"{self.path} has {len(matches)} columns named {heading!r}; rename all but one")
        if not matches:
            raise InputError(f"{self.path} has no column {heading!r}: {suggest(heading, self.headings)}")
        return matches[0]

    def is_text(self, column: int) -> bool:
        """Whether a column is remarks or flags: it has words, and no cell starts like a number."""
        cells = [row[column] for row in self.rows]
        return any(cells) and not any(_NUMBER.match(cell) for cell in cells)

    def numbers(self, heading: str) -> list[float]:
        column = self.find(heading)
        return [self.number(row, column) for row in range(len(self.rows))]

    def readings(self, column: int) -> list[float]:
        """A column of measurements, with NaN for gaps and the usual codes for a missing value."""
        cells = (row[column].casefold() for row in self.rows)
        return [math.nan if _MISSING.fullmatch(cell) else self.number(row, column) for row, cell in enumerate(cells)]

    def number(self, row: int, column: int) -> float:
        cell = self.rows[row][column].replace("\N{MINUS SIGN}", "-")
        where = f"{self.path}, line {self.lines[row]}, column {self.headings[column]!r}"
        if _MAYBE_THOUSANDS.fullmatch(cell) and cell[-4] != self._decimal_mark:
            raise InputError(f"{where}: {cell!r} could be a decimal or thousands; write it without thousands marks")
        if self._decimal_mark == ",":
            cell = cell.replace(",", ".")
        if not _NUMBER.fullmatch(cell) or not math.isfinite(float(cell)):
            found = f"{self.rows[row][column]!r} is not a number" if cell else "the cell is empty"
            raise InputError(f"{where}: {found}; write a plain number such as 1234{self._decimal_mark or '.'}5")
        return float(cell)

    @cached_property
    def _decimal_mark(self) -> str | None:
        """The mark that the table's unambiguous cells use, or None if nothing settles it."""
        plain = [cell for row in self.rows for cell in row if not _MAYBE_THOUSANDS.fullmatch(cell)]
        if any(_COMMA_DECIMAL.fullmatch(cell) for cell in plain):
            return ","
        if self.delimiter != ";" or any("." in cell and _NUMBER.fullmatch(cell) for cell in plain):
            return "."
        return None


def read_table(path: Path) -> Table:
    """Read a delimited table. Blank rows, `#` comments and title rows above the headings are skipped."""
    text = re.sub(r"\Asep=.\n", "\n", read_text(path))
    splits = {delimiter: _split(path, text, delimiter) for delimiter in DELIMITERS}
    delimiter = max(DELIMITERS, key=lambda candidate: _regularity(splits[candidate]))
    rows = splits[delimiter]
    if len(rows) < 2:
        raise InputError(f"{path} has no data; it needs a row of headings and a row for each entry")
    filled = [sum(map(bool, cells)) for _, cells in rows]
    is_wide = Counter(filled).most_common(1)[0][0] > 1
    (_, headings), *body = rows[next(index for index, count in enumerate(filled) if count > 1) if is_wide else 0 :]
    width = max(index for index, heading in enumerate(headings) if heading) + 1
    for line, cells in body:
        if any(cells[width:]):
            raise InputError(
                f"{path}, line {line}: more cells than headings; name every column, and quote cells that "
                f"contain {delimiter!r}"
            )
    padded = [(cells + [""] * width)[:width] for _, cells in body]
    return Table(path, headings[:width], padded, [line for line, _ in body], delimiter)


def _split(path: Path, text: str, delimiter: str) -> list[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: {error}; save the table again as CSV") from error
    is_comment = re.compile(r"#(\s|#|$)").match
    return [(line, cells) for line, cells in rows if any(cells) and not is_comment(cells[0])]


def _regularity(rows: list[tuple[int, list[str]]]) -> int:
    """How many rows split into the commonest number of cells, or 0 if that is a single cell."""
    widths = Counter(len(cells) for _, cells in rows).most_common(1)
    return widths[0][1] if widths and widths[0][0] > 1 else 0
