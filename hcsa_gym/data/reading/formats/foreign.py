"""Files that people mistake for a table that we read. Each is named, with a way forward."""

import re

_TO_CSV = "Export the table as CSV"
_WITH_PANDAS = "Open it with pandas.{}, and give the DataFrame"
_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook. Save it as xlsx or CSV",
    rb"%PDF": f"a PDF. {_TO_CSV}",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": f"a picture. {_TO_CSV}",
    rb"\x93NUMPY": "a NumPy array. Pass it as a pandas DataFrame",
    rb"SQLite format 3": f"an SQLite database. {_TO_CSV}",
    rb"(?s:.{8})DUCK[\x00-\xff]\0": f"a DuckDB database. {_TO_CSV}",
    rb"7z\xbc\xaf|Rar!\x1a": "a 7z or RAR archive. Unpack it, and give the table's own file",
    rb"\x80[\x02-\x05][\x95c}\]]": "a pickle. If you trust it, load it, and give the DataFrame",
    rb"\x89HDF": "an HDF5 file. " + _WITH_PANDAS.format("read_hdf"),
    rb"ORC[\x00-\x08\x0a\x11](?s:.*?)\0": "an ORC file. " + _WITH_PANDAS.format("read_orc"),
    rb"FEA1\0": "a Feather file of version 1. " + _WITH_PANDAS.format("read_feather"),
    rb"<stata_dta>": "a Stata file. " + _WITH_PANDAS.format("read_stata"),
    rb"\$FL[23]@": "an SPSS file. " + _WITH_PANDAS.format("read_spss"),
    rb"Obj\x01": f"an Avro file. {_TO_CSV}",
    rb"MATLAB \d\.\d MAT": f"a MATLAB file. {_TO_CSV}",
    rb"RDX[23]\n|X\n\0\0\0": "a file of R's. Export the table with write.csv",
    rb"version https://git-lfs": "a Git LFS pointer, not the data. Run git lfs pull",
    rb"(?i:(?:\xef\xbb\xbf)?\s*(?:<\?xml[^>]*>\s*)?<(?:!doctype html|html[\s>]|head>|table[\s>]))": (
        "a web page (HTML), not a table. If a download saved it, get the raw file's address and download "
        "that. For a table within a page, use pandas.read_html"
    ),
    rb"(?:\xef\xbb\xbf)?\s*<\?xml": "an XML file. " + _WITH_PANDAS.format("read_xml"),
}


def refuse_foreign_format(raw: bytes) -> None:
    """By the first bytes."""
    start = raw[:4096]
    for signature, what in _FORMATS.items():
        if re.match(signature, start):
            raise ValueError(f"it is {what}.")
