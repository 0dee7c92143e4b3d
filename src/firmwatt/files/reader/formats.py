"""Tell the format from the content, since names mislead."""

import re
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from firmwatt.files.decode import decode_text, is_workbook, read_bytes, unpack
from firmwatt.files.reader.delimited import delimited_sheet
from firmwatt.files.reader.entsoe import entsoe_sheet, is_market_document
from firmwatt.files.reader.green_button import green_button_sheet
from firmwatt.files.reader.json_file import json_sheets
from firmwatt.files.reader.nem12 import is_nem12, nem12_sheet
from firmwatt.files.reader.sheets import Sheet, frame_sheet, parquet_sheet, workbook_sheets
from firmwatt.files.reader.xml_file import parse_xml
from firmwatt.model import limits
from firmwatt.model.errors import InputError

Data: TypeAlias = "Path | pd.DataFrame | pd.Series[Any]"

_JSON_START = re.compile(r'\s*(\{\s*["}]|\[\s*[\[{\]])')
_XML_START = re.compile(r"\s*<(\?xml|!|(\w+:)?(feed|entry|\w+_MarketDocument)\b)")
_HTML_START = re.compile(r"\s*<(!doctype html|html|table)", re.IGNORECASE)


def data_name(data: Data) -> str:
    return str(data) if isinstance(data, Path) else "The pandas object"


def load_sheets(data: Data) -> list[Sheet]:
    if not isinstance(data, Path):
        return [frame_sheet(data)]
    content = read_bytes(data)
    try:
        return _sheets(unpack(content))
    except InputError as error:
        raise InputError(f"{data}: {error}") from None


def _sheets(content: bytes) -> list[Sheet]:
    if is_workbook(content):
        return workbook_sheets(content)
    if content.startswith(b"PAR1"):
        return [parquet_sheet(content)]
    if content.startswith(b"%PDF"):
        raise InputError("This is a PDF. Download the data as CSV or xlsx.")
    text, guessed = decode_text(content)
    if text.startswith(("```", "//")):  # pasted from a chat or an editor
        text = re.sub(r"(?m)^(```|//).*", "", text)
    if _HTML_START.match(text):
        raise InputError(
            "This is a web page, not data. Download it again, or open it in a spreadsheet and save as CSV."
        )
    if _JSON_START.match(text) or _XML_START.match(text):
        limits.require_at_most(len(content), limits.NESTED_FILE_BYTES, "bytes of JSON or XML", "Split the file.")
        return json_sheets(text) if _JSON_START.match(text) else [_xml_sheet(text)]
    sheet = delimited_sheet(text)
    if is_nem12(sheet):
        return [nem12_sheet(sheet)]
    if guessed:
        sheet.facts["guessed encoding"] = guessed
    return [sheet]


def _xml_sheet(text: str) -> Sheet:
    root = parse_xml(text)
    return entsoe_sheet(root) if is_market_document(root) else green_button_sheet(root)
