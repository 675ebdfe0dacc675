"""Writing dBASE tables, and DATASUS's compressed form of them, from the formats' descriptions."""

import struct


def header(fields, records):
    """Each field is a name, a type and a width."""
    length = 1 + sum(width for _, _, width in fields)
    start = struct.pack("<4BIHH20x", 3, 124, 1, 1, records, 33 + 32 * len(fields), length)
    described = (
        struct.pack("<11sc4xB15x", name.encode(), kind.encode(), width) for name, kind, width in fields
    )
    return b"".join([start, *described, b"\r"])


def record(fields, cells, mark=b" "):
    return mark + b"".join(
        str(cell).encode("latin-1").ljust(width) for (_, _, width), cell in zip(fields, cells, strict=True)
    )


def dbf(fields, records):
    return b"".join([header(fields, len(records)), *records, b"\x1a"])


def dbc(fields, records):
    """In PKWARE's DCL with every byte as a literal: a 0 bit and the byte. A length of 519 ends it."""
    bits = "".join("0" + f"{byte:08b}"[::-1] for byte in b"".join(records)) + "1" + "0" * 7 + "1" * 8
    packed = int(bits[::-1], 2).to_bytes((len(bits) + 7) // 8, "little")
    return header(fields, len(records)) + bytes(4) + b"\x00\x04" + packed
