"""The assignments in the text of a MATPOWER case.

The file is read as data. A statement that computes something cannot be honoured, and is refused.
"""

import re

from pypsa_nwa.errors import InputError

_STRING = r"""'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\""""
_VALUE = rf"\[[^\]]*\]|\{{(?:{_STRING}|[^}}])*+\}}|{_STRING}|[-+.\deE]+|[-+]?[Ii]nf|NaN|true|false"
_FIELD = r"\w+(?:\(\d+\))?"
_ASSIGNMENT = re.compile(rf"\s*\w+\.(\w+|{_FIELD}(?:\.{_FIELD})+)\s*=\s*({_VALUE})[ \t]*(?:[;,\n]|$)")
_FRAME = re.compile(r"\s*(?:function\b[^\n]*|end(?:function)?\b|return\b|\w+\s*=\s*struct\b(?:\(\))?[ \t]*[;\n]|;)")


def read_fields(text: str, name: str) -> dict[str, str]:
    """What is assigned to each field of the case. A nested field has a name such as "reserves.req"."""
    text = re.sub(r"(?ms)^\s*%\{\s*$.*?^\s*%\}\s*$", lambda block: "\n" * block[0].count("\n"), text)
    text = re.sub(rf"({_STRING})|%[^\n]*", lambda match: match[1] or "", text)
    fields, position = {}, 0
    while match := _ASSIGNMENT.match(text, position) or _FRAME.match(text, position):
        position = match.end()
        if match.re is _ASSIGNMENT:
            fields[match[1]] = match[2]
    if rest := text[position:].lstrip():
        line = text[: len(text) - len(rest)].count("\n") + 1
        raise InputError(
            f"{name}, line {line}: '{rest.splitlines()[0][:50].strip()}' is not plain data, and MATLAB statements "
            "are not run; "
            "write the case out with MATPOWER's savecase"
        )
    return fields


def read_strings(cells: str) -> list[str]:
    """The texts in a cell array."""
    return [text[1:-1].replace(text[0] * 2, text[0]).strip() for text in re.findall(_STRING, cells)]


def read_matrix(text: str, where: str) -> list[list[float]]:
    """The rows of a matrix, which may differ in length."""
    rows = [
        row.replace(",", " ").split() for row in re.split(r"[;\n]", re.sub(r"\.\.\.[^\n]*\n", " ", text.strip("[]")))
    ]
    matrix = []
    for number, row in enumerate(filter(None, rows), 1):
        try:
            matrix.append([float(cell) for cell in row])
        except ValueError as error:
            raise InputError(f"{where}, row {number}: {str(error).split(': ')[-1]} is not a number") from None
    return matrix
