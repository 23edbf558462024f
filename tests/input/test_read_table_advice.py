"""When a message of the reader advises an option, following it works.

Each case is a file that draws a message, the advice to follow, and the table that must result. The
last test finds all the advice in the source, and fails if a piece of it has no case.
"""

import ast
import io
import re
import shlex
import warnings
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import openpyxl
import pytest

import fiberwalk as fw
from fiberwalk._cli import inputs
from fiberwalk._cli.parser import make_parser
from fiberwalk._cli.wording import spelled
from fiberwalk.messages import Message, Option, Setting

# In place of a value: the one in `Message.settings`.
ADVISED = ...
SMALL = [[5, 6], [7, 9]]
WIDE = ",x,y\na,5,6\nb,7,9\n"
LONG = "r,c,n\na,x,5\na,y,6\nb,x,7\nb,y,9\n"
PEOPLE = "sex,ill\nm,yes\nf,no\nf,no\nm,no\nf,yes\n"
SEEN = [[2, 1], [1, 1]]
NAMED = {"rows": "sex", "cols": "ill"}
CODED = "sex,ill\n" + "0,1\n1,1\n0,0\n0,1\n" * 3
CODES = "clinic,arm,x,y\n1,1,11,9\n1,0,10,10\n2,1,16,14\n2,0,15,15\n"
CURED = [[11, 9], [10, 10], [16, 14], [15, 15]]
THREE = "1,1,5\n1,2,6\n2,1,7\n2,2,9\n"
SUMMED = ",x,y\na,50,60\nb,70,90\nc,120,150\n"
TWO_LINES = ",m,,f,\n,yes,no,yes,no\na,1,2,3,4\nb,5,6,7,9\n"
FOUR = [[1, 2, 3, 4], [5, 6, 7, 9]]
CZECH = WIDE.replace("a", "šťáva")


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title.strip("_"))
        sheet.sheet_state = "hidden" if title.startswith("_") else "visible"
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


class Case(NamedTuple):
    content: str | bytes
    follow: dict[str, Any]
    counts: list[list[int]]
    given: tuple[tuple[str, Any], ...] = ()


def case(content, follow, counts, **given):
    return Case(content, follow, counts, tuple(given.items()))


TWO_SHEETS = workbook(one=[[1, 8], [3, 2]], two=SMALL)
CASES = [
    # Text
    case(CZECH.encode("cp1250"), {"encoding": "cp1250"}, SMALL),
    case(WIDE.replace("a", "pět").encode("cp1250"), {"encoding": "cp1250"}, SMALL),
    case(",é,y\na,5,6\n".encode() + b"\xe9,7,9\n", {"encoding": "cp1252"}, SMALL),
    case(WIDE.encode("utf-32-le"), {"encoding": "utf-32-le"}, SMALL),
    case(WIDE.replace(",", ":"), {"delimiter": ":"}, SMALL),
    case('r:x:y\na,"b:5:6\nc,d:7:9\n', {"delimiter": ":"}, SMALL),
    # Sheets
    case(WIDE, {"sheet": None}, SMALL, sheet=1),
    case(TWO_SHEETS, {"sheet": "two"}, SMALL),
    case(TWO_SHEETS, {"sheet": 2}, SMALL, sheet=3),
    case(workbook(one=[[1, 8], [3, 2]], _two=SMALL), {"sheet": "two"}, SMALL),
    # Lines that are not the table. The footnote below them must not use up `skip_bottom`.
    case("My data\n7 6 1\n5 9 1\n", {"skip_top": ADVISED}, [[7, 6, 1], [5, 9, 1]]),
    case("2019\n" + WIDE, {"skip_top": ADVISED}, SMALL),
    case(WIDE + "c,1\n\nSource: none\n", {"skip_bottom": ADVISED}, SMALL),
    case(WIDE + "c,,\n\nSource: none\n", {"skip_bottom": ADVISED}, SMALL),
    case(WIDE + "by,Ann,Lee\nin,May,June\n", {"skip_bottom": ADVISED}, SMALL),
    case(LONG + "Total,,28\n\nSource: none\n", {"skip_bottom": ADVISED}, SMALL),
    case("5,6\n7,9\n\n3,1\n2,2\n", {"skip_bottom": ADVISED}, SMALL),
    # Headers
    case("2018,2019\n5,6\n7,9\n", {"header": True}, SMALL),
    case("2018,2019\n5,6\n", {"header": False}, [[2018, 2019], [5, 6]]),
    case(
        ",3,8\n2,5,6\n4,7,9\n",
        {"header": False, "empty": "zero"},
        [[0, 3, 8], [2, 5, 6], [4, 7, 9]],
    ),
    case("r,2018,2019\na,5,6\nb,7,9\n", {"header": False}, [[2018, 2019], *SMALL]),
    case("r,8,3\na,5,6\nb,7,9\n", {"header": True}, SMALL),
    case(LONG.replace(",n", ",0"), {"header": True}, SMALL),
    case("a,x\nb,y\nb,z\n", {"header": False}, [[1, 0, 0], [0, 1, 1]], layout="observations"),
    case(TWO_LINES, {"header_lines": ADVISED}, FOUR),
    case("r,m,m,f,f\ns,a,b,a,b\na,1,2,3,4\nb,5,6,7,9\n", {"header_lines": ADVISED}, FOUR),
    case("r,s,t\n" + WIDE, {"skip_top": ADVISED}, SMALL),
    case(
        "Moves,by,district\nr,c,\n,,n\n" + LONG.split("\n", 1)[1],
        {"header_lines": ADVISED, "skip_top": ADVISED},
        SMALL,
        rows="r",
        cols="c",
        count="n",
    ),
    # Columns of a wide table
    case("year,x,y\n2018,5,6\n2019,7,9\n", {"row_labels": True}, SMALL),
    case("w,x,y\n2018,5,6\n2019,7,9\n", {"row_labels": False}, [[2018, 5, 6], [2019, 7, 9]]),
    case("kind,yes,no\n8,5,6\n3,7,9\n", {"row_labels": True}, SMALL),
    case("r,s,x,y\na,m,5,6\na,f,7,9\n", {"rows": ADVISED}, SMALL),
    case("r,s,x,y\na,m,5,6\na,f,7,9\n", {"count": ["x", "y"]}, SMALL, layout="wide"),
    case("r,x,y,note\na,5,6,ok\nb,7,9,ok\n", {"rows": ADVISED, "count": ADVISED}, SMALL),
    case("r,s,x,y\na,4,5,6\na,3,7,9\n", {"rows": ["r", "s"]}, SMALL),
    case("r,x,x,y\na,5,1,6\nb,7,1,9\n", {"count": [2, 4]}, SMALL),
    case("r,x,e,y\na,5,1%,6\nb,7,0,9\n", {"count": ["x", "y"]}, SMALL),
    case(CODES, {"rows": ADVISED}, CURED),
    case("x,y,year\n11,9,2019\n10,10,2019\n16,14,2020\n15,15,2020\n", {"count": ADVISED}, CURED),
    case("x,y,z\na,5,6\n", {"layout": ADVISED}, [[5, 6]]),
    # Records
    case(THREE, {"layout": "long"}, SMALL),
    case(THREE, {"layout": "wide"}, [[1, 1, 5], [1, 2, 6], [2, 1, 7], [2, 2, 9]]),
    case("sex,ill,age\n1,1,30\n1,2,41\n1,1,35\n2,2,30\n", NAMED, [[2, 1], [0, 1]]),
    case(PEOPLE, NAMED, SEEN),
    case(
        "k,r,c,n\n" + "".join(f"z,{line}\n" for line in LONG.split()[1:]),
        {"rows": "r", "cols": "c", "count": "n"},
        SMALL,
    ),
    case(
        "k,r,c,n\n" + "".join(f"z,{line}\n" for line in LONG.split()[1:]),
        {"rows": "r", "cols": "c", "count": "n"},
        SMALL,
        layout="long",
    ),
    case(CODED, NAMED, [[3, 6], [0, 3]]),
    case(CODED, {"layout": ADVISED}, [[0, 1], [1, 1], [0, 0], [0, 1]] * 3),
    case(LONG, {"count": ADVISED}, SMALL, rows="r", cols="c"),
    case(LONG, {"layout": ADVISED}, [[1, 1], [1, 1]], rows="r", cols="c"),
    case(
        "r,c,u,v\na,x,5,1\nb,y,9,1\n",
        {"count": "u"},
        [[5, 0], [0, 9]],
        rows=1,
        cols=2,
        layout="long",
    ),
    case("r,c,age\na,x,31\na,x,45\nb,y,27\n", {"layout": ADVISED}, [[76, 0], [0, 27]]),
    case(PEOPLE, {"rows": "sex"}, SEEN, rows="gender", cols="ill"),
    case(LONG.replace("c,n", "n,n"), {"count": 3}, SMALL, rows=1, cols=2, count="n"),
    case(PEOPLE + "m,NA\n", {"missing": "drop"}, SEEN, **NAMED),
    case(PEOPLE + "m,NA\n", {"missing": "keep"}, [[0, 2, 1], [1, 1, 1]], **NAMED),
    case("sex,ill\nm,NA\nf,NA\n", {"missing": ADVISED}, [[1], [1]], missing="drop", **NAMED),
    case(LONG + "NA,x,4\n", {"missing": ADVISED}, SMALL),
    case("r,c,n\na,x,5\n,y,6\nb,x,7\n,y,9\n", {"missing": "above"}, SMALL),
    # Counts
    case(WIDE.replace("6", ""), {"empty": "zero"}, [[5, 0], [7, 9]]),
    case(WIDE.replace("6", "-"), {"empty": "structural"}, [[5, 0], [7, 9]]),
    case(WIDE.replace("6", "X"), {"excluded": ADVISED}, [[5, 0], [7, 9]]),
    case(
        ",x,y,z\na,X,1,2\nb,3,$(N),4\n", {"excluded": ADVISED}, [[0, 1, 2], [3, 0, 4]], excluded="X"
    ),
    case("5;6\n7;9.000\n", {"thousands": "."}, [[5, 6], [7, 9000]]),
    case("5;6\n7;9,000\n", {"thousands": ","}, [[5, 6], [7, 9000]]),
    case('5,6\n7,"9,000"\n', {"thousands": ADVISED}, SMALL),
    # Totals
    case(WIDE + "Total,12,16\n", {"totals": "row"}, SMALL),
    case(WIDE + "Total,12,16\n", {"totals": "none"}, [*SMALL, [12, 16]]),
    case(SUMMED, {"totals": "row"}, [[50, 60], [70, 90]]),
    case(SUMMED, {"totals": "none"}, [[50, 60], [70, 90], [120, 150]]),
    case(",x,y\na,1,0\nb,1,2\nc,2,2\n", {"totals": ADVISED}, [[1, 0], [1, 2]]),
    case(WIDE + "Subtotal,1,2\nTotal,3,1\n", {"totals": ADVISED}, [*SMALL, [1, 2], [3, 1]]),
]


def read(path, **options):
    """The counts, or None; and every message."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fw.TableNotice)
        try:
            table = fw.read_table(path, **options)
        except fw.TableFileError as error:
            return None, [Message.of(error)]
    return table.counts.tolist(), list(map(Message.of, table.notices))


def followed_parts(message, follow):
    """The positions in the remedy of the advice that a case follows."""
    return [
        k
        for k, part in enumerate(message.remedy)
        if isinstance(part, Option | Setting)
        and part.name in follow
        and (isinstance(part, Option) or follow[part.name] in (ADVISED, part.value))
    ]


def advice_for(path, case):
    content = case.content
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    _, messages = read(path, **dict(case.given))
    advising = [message for message in messages if followed_parts(message, case.follow)]
    assert advising, messages
    return advising[0]


parser = cache(make_parser)


@pytest.mark.parametrize("case", CASES, ids=lambda case: "+".join(case.follow))
def test_following_the_advice_gives_the_table(tmp_path, case):
    path = tmp_path / "table"
    message = advice_for(path, case)
    options = dict(case.given)
    for name, value in case.follow.items():
        options[name] = message.settings[name] if value is ADVISED else value
    counts, messages = read(path, **options)
    assert counts == case.counts, messages
    assert message not in messages
    # The same words, as the command line spells them and a shell splits them.
    settings = [Setting(name, value) for name, value in options.items() if value is not None]
    flags = spelled(Message(*(p for s in settings for p in (s, " "))), inputs.READING_FLAGS)
    table = inputs.table(parser().parse_args(["fit", str(path), *shlex.split(flags)]))
    assert table.counts.tolist() == case.counts


def test_the_advice_on_a_file_of_blocks(tmp_path):
    (path := tmp_path / "blocks").write_text("a:x\nb:y\n")
    with pytest.raises(fw.TableFileError, match="Correct it, or give the `delimiter`"):
        fw.read_blocks(path)
    assert fw.read_blocks(path, delimiter=":") == {"a": "x", "b": "y"}


def test_the_advice_on_a_file_with_a_table_on_each_line(tmp_path):
    (path := tmp_path / "tables").write_text("id,a,b,c,d\n71,5,6,7,9\n72,5,6,7,9\n")
    with pytest.raises(fw.TableFileError, match="labels with `rows`, or the counts with `count`"):
        fw.read_tables(path, (2, 2))
    with pytest.raises(fw.TableFileError, match="Give `count` a column for each cell"):
        fw.read_tables(path, (2, 2), count=["a", "b"])
    for advised in {"rows": "id"}, {"count": ["a", "b", "c", "d"]}:
        assert fw.read_tables(path, (2, 2), **advised).tables.tolist() == [SMALL, SMALL]


def test_the_advice_on_a_stratum_of_totals(tmp_path):
    lines = [
        f"{name},{r},{c},{n}\n"
        for name, n in [("u", 3), ("v", 4), ("Total", 7)]
        for r in "ab"
        for c in "xy"
    ]
    (path := tmp_path / "strata").write_text("s,r,c,n\n" + "".join(lines))
    columns = {"strata": "s", "rows": "r", "cols": "c", "count": "n"}
    with pytest.warns(fw.TableNotice, match="To keep it") as caught:
        assert len(fw.read_table(path, **columns)) == 2
    assert len(fw.read_table(path, **columns, **Message.of(caught[0].message).settings)) == 3


def advice_in_the_source():
    """Each option in a template, with the words on either side of it."""
    for path in (Path(fw.__file__).parent / "_data" / "files").glob("*.py"):
        # These hold the explanation of templates, clashes between options, and the cases above.
        if path.name in ("messages.py", "options.py", "blocks.py", "lines.py", "strata.py"):
            continue
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                pieces = re.split(r"\{([a-z_]+)(?:=[^}]+)?\}", node.value)
                yield from zip(pieces[::2], pieces[1::2], pieces[2::2], strict=False)


def test_all_advice_has_a_case(tmp_path):
    followed = []
    for case in CASES:
        message = advice_for(tmp_path / "table", case)
        parts = ["", *message.remedy, ""]
        followed += [parts[k : k + 3] for k in followed_parts(message, case.follow)]
    advice = set(advice_in_the_source())
    assert len(advice) > 40
    assert not [
        (before, name, after)
        for before, name, after in advice
        if not any(
            part.name == name and left.endswith(before) and right.startswith(after)
            for left, part, right in followed
        )
    ]
