"""The formats that are not read, so that a refusal can name them."""

import re

_DOWNLOAD, _EXPORT = "download the table as CSV or xlsx", "export the table as CSV or Parquet"
_BY_FIRST_BYTES = {
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!|.{257}ustar": "a zstd, 7z, RAR or tar archive; unpack it",
    rb"%PDF": f"a PDF file; {_DOWNLOAD}",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": f"a picture; {_DOWNLOAD}",
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|\?xml|table)": f"a web page or XML; {_DOWNLOAD}",
    rb'(\xef\xbb\xbf)?\s*((\[\s*)?\{\s*"[^"]*"\s*:|\[\s*\[)': f"JSON; {_DOWNLOAD}",
    rb"(\xef\xbb\xbf)?(CHARSET|AXIS-VERSION|CODEPAGE|MATRIX)=\"": f"a PC-Axis file; {_DOWNLOAD}",
    rb"(?im)(?=.*?^@relation\b).*?^@(frequency|horizon|equallength|attribute series_name)\b": (
        f"a TSF file of the Monash archive; {_EXPORT}"
    ),
    rb"(?im)(?=.*?^@relation\b).*?^@attribute\b": f"an ARFF file; {_EXPORT}",
    rb"(?im)(?=.*?^@problemname\b).*?^@data\b": f"a .ts file of sktime; {_EXPORT}",
    rb"\$FL[23]@": f"an SPSS file; {_EXPORT}",
    rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": f"a SAS file; {_EXPORT}",
    rb"RD[XA][23]\n|X\n\x00\x00\x00[\x02\x03]": f"an R data file; {_EXPORT}",
    rb"MATLAB \d\.\d MAT-file": f"a MATLAB file; {_EXPORT}",
    rb"New MicroTSP Workfile|EViews File": f"an EViews workfile; {_EXPORT}",
    rb"\x89HDF\r\n|CDF[\x01\x02\x05]": f"an HDF5 or NetCDF file; {_EXPORT}",
    rb"ARROW1\x00|FEA1": f"an Arrow or Feather file; {_EXPORT}",
    rb"ORC[\x00-\x08\x0b-\x1f]|Obj\x01": f"an ORC or Avro file; {_EXPORT}",
    rb"\x93NUMPY": f"a NumPy file; {_EXPORT}",
    rb"\x80[\x02-\x05]": f"a Python pickle; {_EXPORT}",
    rb"SQLite format 3\x00|.{8}DUCK.\x00|\x00\x01\x00\x00Standard (Jet|ACE)": (
        f"an SQLite, DuckDB or Access database; {_EXPORT}"
    ),
}
_BY_MEMBER = {
    r"word/document\.xml": f"a Word document; {_DOWNLOAD}",
    r"ppt/presentation\.xml": f"a PowerPoint file; {_DOWNLOAD}",
    r"Index/Document\.iwa": "a file of Apple's Numbers; export it as CSV or xlsx",
    r"[^/]*\.npy": f"a NumPy archive; {_EXPORT}",
}


def refuse_other_formats(start: bytes) -> None:
    for mark, what in _BY_FIRST_BYTES.items():
        if re.match(mark, start, re.DOTALL):
            raise ValueError(f"is {what}")


def refuse_other_archives(members: list[str]) -> None:
    has_text = any(name.lower().endswith((".csv", ".tsv", ".txt")) for name in members)
    for pattern, what in _BY_MEMBER.items():
        if any(re.fullmatch(pattern, name) for name in members) and not has_text:
            raise ValueError(f"is {what}")
