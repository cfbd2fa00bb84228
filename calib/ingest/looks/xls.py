"""The looks of an Excel 97-2003 file."""

import io

import xlrd

from calib.ingest.looks.sheet import Looks, says_more


def read_looks(data: bytes) -> dict[str, Looks]:
    book = xlrd.open_workbook(
        file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )
    codes = {
        key: f.format_str for key, f in book.format_map.items() if says_more(f.format_str or "")
    }
    found = {}
    for sheet in book.sheets():
        looks = found[sheet.name] = Looks(
            hidden_rows=sorted(row for row, info in sheet.rowinfo_map.items() if info.hidden),
            hidden_columns=sorted(at for at, info in sheet.colinfo_map.items() if info.hidden),
        )
        for row in range(sheet.nrows):
            for column, kind in enumerate(sheet.row_types(row)):
                style = book.xf_list[sheet.cell_xf_index(row, column)]
                if style.format_key in codes:
                    looks.formats[row, column] = codes[style.format_key]
                if book.font_list[style.font_index].struck_out:
                    looks.struck.add((row, column))
                if kind == xlrd.XL_CELL_ERROR:
                    error = sheet.cell_value(row, column)
                    looks.broken[row, column] = xlrd.error_text_from_code.get(error, "#VALUE!")
    return found
