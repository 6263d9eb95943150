"""Atom types as integers, whether a file numbers them or names them."""


def type_code(name: str | int) -> int:
    """A numbered type's number; for a named type, a negative hash (64-bit FNV-1a with the top bit set).

    A hash needs no table, so ranks agree on a name that only one of them has seen.
    """
    if isinstance(name, int) or (name.isascii() and name.isdigit() and len(name) < 19):
        return int(name)
    code = 0xCBF29CE484222325
    for byte in name.encode():
        code = ((code ^ byte) * 0x100000001B3) % 2**64
    return (code | 2**63) - 2**64
