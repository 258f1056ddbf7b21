"""Results as text, beside the paper's rows."""

from collections.abc import Mapping, Sequence
from typing import Any

Result = dict[str, Any]
Row = list[str]

GENERATION_COLUMNS = {
    "cov": ("COV %", 1),
    "mmd": ("MMD", 2),
    "jsd": ("JSD", 2),
    "novel": ("Novel %", 1),
    "unique": ("Unique %", 1),
    "valid": ("Valid %", 1),
    "valid_step": ("STEP %", 1),
    "valid_analytic": ("Analytic %", 1),
    "tidy": ("Tidy %", 1),
    "sound": ("Sound %", 1),
}
"""Each key's heading and decimals."""
TABLE_1 = {
    "paper: DeepCAD": (65.5, 1.29, 1.67, 87.4, 89.3, 46.1),
    "paper: SolidGen": (71.0, 1.08, 1.31, 99.1, 96.2, 60.3),
    "paper: BrepGen": (73.9, 1.04, 1.28, 99.8, 99.7, 62.9),
    "paper: BR-DF": (73.7, 1.09, 1.40, 99.9, 99.1, 100.0),
    "paper: BrepGen on ABC": (57.9, 1.35, 3.69, 99.7, 99.4, 48.2),
    "paper: BR-DF on ABC": (56.8, 1.35, 3.80, 99.9, 99.5, 100.0),
}
TABLE_3 = {
    "paper: predicted boxes": (73.7, 1.09, 1.40, 100.0, 99.1, 100.0),
    "paper: no boxes": (66.1, 1.29, 1.52, 99.9, 99.3, 100.0),
    "paper: true boxes": (75.8, 1.06, 1.22, 99.8, 98.7, 100.0),
}
RECONSTRUCTION_COLUMNS = {
    "cd": ("CD", ".2e"),
    "cd_postprocessed": ("CD post", ".2e"),
    "cd_floor": ("CD floor", ".2e"),
    "distance": ("Dist", ".1e"),
    "distance_postprocessed": ("Dist post", ".1e"),
    "ir": ("IR %", ".1f"),
    "str": ("STR %", ".1f"),
    "step_valid": ("STEP %", ".1f"),
    "step_close": ("Close %", ".1f"),
    "step_exact": ("Exact %", ".1f"),
    "step_sound": ("Sound %", ".1f"),
    "iou": ("IoU", ".3f"),
}
TABLE_2 = {
    "paper: DeepCAD": {"cd": 7.6e-4, "ir": 3.21, "str": 95.21},
    "paper: raw": {"cd": 6.6e-4, "cd_postprocessed": 6.9e-4, "ir": 0.0, "str": 100.0},
    "paper: latent": {"cd": 7.5e-4, "cd_postprocessed": 8.0e-4, "ir": 0.0, "str": 93.33},
}
GROUPS = ("all", "thick", "thin")
NOTHING = "-"


def generation_table(results: Sequence[tuple[str, Result]], paper: Mapping[str, Sequence[float]]) -> str:
    ours = [_generation_row(name, result) for name, result in results]
    theirs = [_generation_row(name, dict(zip(GENERATION_COLUMNS, row, strict=False))) for name, row in paper.items()]
    table = _aligned(["", *(heading for heading, _ in GENERATION_COLUMNS.values())], ours, theirs)
    return "\n".join([table, "", *_notes(results)]).rstrip()


def reconstruction_table(results: Sequence[tuple[str, Result]]) -> str:
    ours = [
        _reconstruction_row(f"{name + ': ' if len(results) > 1 else ''}{way}, {group}", result[way][group])
        for name, result in results
        for way in ("raw", "latent")
        for group in GROUPS
        if result[way] and result[way][group]["parts"]
    ]
    theirs = [_reconstruction_row(name, row) for name, row in TABLE_2.items()]
    table = _aligned(["", "Parts", *(heading for heading, _ in RECONSTRUCTION_COLUMNS.values())], ours, theirs)
    return "\n".join([table, "", *_notes(results)]).rstrip()


def _generation_row(name: str, result: Result) -> Row:
    row = [name]
    for key, (_, decimals) in GENERATION_COLUMNS.items():
        spread = result.get("spread", {}).get(key)
        row.append(_cell(result.get(key), f".{decimals}f") + ("" if spread is None else f" ±{spread:.{decimals}f}"))
    return row


def _reconstruction_row(name: str, figures: Result) -> Row:
    cells = (_cell(figures.get(key), style) for key, (_, style) in RECONSTRUCTION_COLUMNS.items())
    return [name, _cell(figures.get("parts"), "d"), *cells]


def _cell(value: float | None, style: str) -> str:
    return NOTHING if value is None else format(value, style).replace("e-0", "e-")


def _notes(results: Sequence[tuple[str, Result]]) -> list[str]:
    lines = []
    for name, result in results:
        by_reason: dict[str, list[str]] = {}
        for key, reason in result.get("reasons", {}).items():
            by_reason.setdefault(reason, []).append(key)
        own = [*result["notes"], *(f"No {', '.join(keys)}: {reason}." for reason, keys in by_reason.items())]
        lines += [f"{name}: {line}" if len(results) > 1 else line for line in own]
    return lines


def _aligned(header: Row, *blocks: list[Row]) -> str:
    rows = [header, *(row for block in blocks for row in block)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rule = "-" * (sum(widths) + 2 * len(widths) - 2)

    def line(row: Row) -> str:
        return "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])

    return "\n".join([line(header), *(text for block in blocks for text in (rule, *map(line, block)))])
