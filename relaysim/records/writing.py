"""Writing COMTRADE: revision 1999 for ASCII and BINARY, which every viewer reads, and 2013 for the others."""

import io
import math
import re
from datetime import datetime, timedelta
from os import PathLike
from pathlib import Path

import numpy as np

from firmware_models.settings.fields import choose
from relaysim.errors import RecordError
from relaysim.files.output import atomic_file, protect_inputs
from relaysim.records.cfg import FILE_TYPES, NO_FLAG
from relaysim.records.dat import BINARY_FORMATS, row_type
from relaysim.records.record import AnalogChannel, Record

_FULL_SCALE = {"ASCII": 99998, "BINARY": 32767, "BINARY32": 2**31 - 1}
_NO_DATE = datetime(2000, 1, 1)


def record_files(path: Path) -> tuple[Path, Path]:
    if path.suffix.lower() != ".cfg":
        raise RecordError(f"{path}: the name of a record must end in .cfg")
    return path, path.with_suffix(".DAT" if path.suffix.isupper() else ".dat")


def write_record(record: Record, path: str | PathLike[str], file_type: str = "BINARY") -> None:
    """Write `path` (.cfg) and its .dat. `file_type` is ASCII, BINARY, BINARY32 or FLOAT32."""
    cfg_path, dat_path = record_files(Path(path))
    protect_inputs((cfg_path, dat_path), record.files)
    cfg, dat = encode_record(record, choose(file_type, FILE_TYPES, "file type"))
    with atomic_file(cfg_path) as cfg_file, atomic_file(dat_path) as dat_file:
        cfg_file.write(cfg)
        dat_file.write(dat)


def encode_record(record: Record, file_type: str = "BINARY") -> tuple[bytes, bytes]:
    """The contents of the .cfg and the .dat."""
    layout = "BINARY32" if file_type == "ASCII" else file_type
    rows = np.zeros(record.samples, row_type(layout, len(record.analog), len(record.digital)))
    multiplier = 10 ** max(0, math.ceil(math.log10(max(record.duration, 1) * 1e6 / 2**31)))
    rows["number"] = np.arange(1, record.samples + 1)
    rows["stamp"] = np.round(record.time * 1e6 / multiplier)
    channel_lines = []
    for position, channel in enumerate(record.analog):
        values, full_scale = channel.values, _FULL_SCALE.get(file_type)
        peak = float(np.abs(values[np.isfinite(values)]).max(initial=0.0)) or 1.0
        if full_scale:
            missing = BINARY_FORMATS[file_type][1] if file_type in BINARY_FORMATS else 99999
            values = np.where(np.isfinite(values), np.round(values / peak * full_scale), missing or 0)
        rows["analog"][:, position] = values
        scale = peak / full_scale if full_scale else 1.0
        channel_lines.append(_analog_line(position + 1, channel, scale, full_scale or math.ceil(peak)))
    for position, bit in enumerate(record.digital):
        rows["digital"][:, position // 16] |= bit.values.astype(np.uint16) << position % 16
        channel_lines.append(f"{position + 1},{_field(bit.name)},,,0")
    cfg = "\r\n".join(_cfg_lines(record, channel_lines, file_type, multiplier)).encode("utf-8", "replace")
    if file_type != "ASCII":
        return cfg + b"\r\n", rows.tobytes()
    text = io.BytesIO()
    columns = [rows["number"], rows["stamp"], rows["analog"], *(bit.values for bit in record.digital)]
    np.savetxt(text, np.column_stack(columns), "%d", ",", "\r\n")
    return cfg + b"\r\n", text.getvalue()


def _cfg_lines(record: Record, channel_lines: list[str], file_type: str, multiplier: int) -> list[str]:
    is_2013 = file_type in ("BINARY32", "FLOAT32")
    start = record.start or _NO_DATE
    trigger = start + timedelta(seconds=record.trigger_time or 0.0)
    return [
        f"{_field(record.station)},{_field(record.device)},{2013 if is_2013 else 1999}",
        f"{len(channel_lines)},{len(record.analog)}A,{len(record.digital)}D",
        *channel_lines,
        f"{record.frequency or 0:g}",
        "1" if record.sample_rate else "0",
        f"{record.sample_rate or 0:.12g},{record.samples}",
        *(f"{moment:%d/%m}/{moment.year:04},{moment:%H:%M:%S.%f}" for moment in (start, trigger)),
        file_type,
        str(multiplier),
        *(["0,0", "F,0"] if is_2013 else []),
    ]


def _analog_line(number: int, channel: AnalogChannel, scale: float, limit: int) -> str:
    # A flag is required, so one that a 1991 record lacks is P with a ratio of 1, and a remark that says so.
    circuit = channel.circuit if channel.side else f"{channel.circuit} {NO_FLAG}".strip()
    texts = ",".join(_field(text) for text in (channel.name, channel.phase, circuit, channel.unit))
    has_ratio = channel.side or min(channel.primary, channel.secondary) > 0
    ratio = f"{channel.primary:.10g},{channel.secondary:.10g}" if has_ratio else "1,1"
    flag = "S" if channel.side == "secondary" else "P"
    return f"{number},{texts},{scale:.12g},0,{channel.skew * 1e6:g},{-limit},{limit},{ratio},{flag}"


def _field(text: str) -> str:
    """COMTRADE has no way to quote a comma or a line break."""
    return re.sub(r"[,\x00-\x1f]", " ", text)
