"""Files of points, in the forms that people and their tools save."""

import csv

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from efjax.points import read_points, read_runs, write_csv

POINTS = [[0.5, -2], [1250, 0.03]]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "front.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_points(path, **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "0.5,-2\n1250,0.03",
        "0.5, -2,\r\n\r\n1.25e3, 3E-2,\r\n,,\r\n",
        "0,5;-2\r1250;0,03\r",
        "0,5 -2\n1250 0,03\n",
        "0,5\t−2\t\n1250\t0,03\t\n",
        "   .5   -2.\n 1.25D+03 \t0.03  # the knee\n",
        '"0,5" ,"-2"\n"1250","0,03"\n',
        '"cost,\nin €","mass; dry"\n0.5,-2\n1250,0.03\n',
        "Front of run 3\n\n0.5 -2\n1250 0.03\n",
        "2024 results;;\n;;\ncost;mass;\n0,5;-2;\n1250;0,03;\n",
        "sep=;\ncost;mass\n0,5;-2\n1250;0,03\n",
        "# made by hand; do not edit\n0.5,-2\n% the other end\n1250,0.03\n",
        ",cost,mass\n7,0.5,-2\n3,1250,0.03\n",
        ",Unnamed: 0,cost,mass\n0,a,0.5,-2\n1,b,1250,0.03\n",
        ",0,1\n0,0.5,-2\n1,1250,0.03\n",
        '"cost","mass"\n"1",0.5,-2\n"2",1250,0.03\n',
        "seed,f2,f1,x1,note\n0,-2,0.5,9,first\n1,0.03,1250,9,\n",
        "# f1 f2 x1\n0.5 -2 9\n1250 0.03 9\n",
        '0.5,-2\n"1,250.0",0.03\n',
        "0,5;-2\n1.250,0;0,03\n",
        "design,cost,mass\nlight 1,0.5,-2\nheavy 2,1250,0.03\n",
        "id,cost,mass\nlight,0.5,-2\nheavy,1250,0.03\n",
        "0.5 -2\n\n1250 0.03\n\n",
        "number,values_0,values_1,params_x,state\n0,0.5,-2,7,COMPLETE\n1,,,8,FAIL\n"
        "2,0,-9,8,PRUNED\n3,1250,0.03,9,COMPLETE\n",
        ",number,values_cost,values_mass,datetime_start,params_x\n"
        "0,0,0.5,-2,2024-01-02 10:00:00.5,7\n1,1,1250,0.03,2024-01-02 10:00:01.5,7\n",
        "design,cost,mass\nA,0.5,-2\nB,,\nC,1250,0.03\nTotal,1250.5,-1.97\n",
        "design,cost,mass\nA,0.5,-2\nSubtotal:,0.5,-2\nC,1250,0.03\n\nMEAN,625,-1\nMin,0.5,-2\n",
        "design,cost,mass\nAverage,0.5,-2\nMax,1250,0.03\n",
        "design,cost,mass\nA,0.5,-2\nC,1250,0.03\n,1250.5,-1.97\n",
        "0.5 -2\n1250 0.03\nSum 1250.5 -1.97\n",
        'design,cost,note,mass\n"83 ℃, 19 µm",0.5,,-2\nplain,1250,,0.03\n',
        "design,cost,mass,made\n2nd try,0.5,-2,1/2/2024\nv1.5,1250,0.03,3/2/2024\n",
        "seed,cost,mass,x1,x2,epochs\n0,0.5,-2,1,1,9\n0,1250,0.03,2,2,9\n",
    ],
)
@pytest.mark.filterwarnings("error")
def test_layouts(read, text):
    points = read(text)
    assert points.dtype == np.float64
    assert_array_equal(points, POINTS)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(read, encoding):
    text = "Größe;n;Kosten\r\n0,5;1;-2\r\n1250;2;0,03\r\n"
    assert_array_equal(read(text.encode(encoding), columns=["Größe", -1]), POINTS)


def test_every_digit_and_every_row_is_kept(read):
    points = read("nan,inf\n100000000.00000001,-Infinity\n1,2\n1,2\n")
    assert_array_equal(points, [[np.nan, np.inf], [100000000.00000001, -np.inf], [1, 2], [1, 2]])


@pytest.mark.parametrize(
    ("text", "message", "options", "points"),
    [
        ("1,250;2\n", "'1,250' on line 1.*decimal=", {"decimal": ","}, [[1.25, 2]]),
        ("1.250;2\n", "decimals or thousands", {"decimal": ","}, [[1250, 2]]),
        ("0,1,2\n.5,.5,.5\n", "line 1.*header=", {"header": True}, [[0.5] * 3]),
        ("0,1,2\n.5,.5,.5\n", "header=", {"header": False}, [[0, 1, 2], [0.5] * 3]),
        ("a,1,2\n7,3,4\n", "'a' on line 1.*columns=", {"columns": [1, 2]}, [[1, 2], [3, 4]]),
        ("seed,a,b\n0,1,2\n", "'seed'.*columns=", {"columns": ["b", "a"]}, [[2, 1]]),
        ("Run 3\n1 2\n", "'Run' on line 1.*skip_rows=", {"skip_rows": 1}, [[1, 2]]),
        ("2\n1 2\n3 4\n", "line 2 has 2 cells", {"skip_rows": 1}, [[1, 2], [3, 4]]),
        ("1:2\n", "delimiter=", {"delimiter": ":"}, [[1, 2]]),
    ],
)
def test_doubt_is_an_error_whose_remedy_works(read, text, message, options, points):
    with pytest.raises(ValueError, match=message):
        read(text)
    assert_array_equal(read(text, **options), points)


def test_a_first_row_that_may_be_pandas_header_is_kept_with_a_warning(read):
    with pytest.warns(UserWarning, match="header=True"):
        assert_array_equal(read("0,1\n0.5,0.25\n"), [[0, 1], [0.5, 0.25]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1,2\n\n3\n5,6\n", "line 3 has 1 cells.*line 1 has 2"),
        ("a,b\n0,5,0,25\n1,5,0,75\n", "line 2 has 4 cells"),
        ("0,5,0,05\n", "cut at its decimal comma"),
        ("0,5;2\n0.25;3\n", "'0.25' on line 2"),
        ("1,2\n3,\n", "line 2 has an empty cell"),
        ("O.5,2\n3,4\n", "'O.5' on line 1"),
        ("0.5x,2y\n3,4\n", "'0.5x' on line 1"),
        ("NA,NA\n3,4\n", "'NA' on line 1"),
        ("1,2\n#DIV/0!,4\n", "'#DIV/0!' on line 2"),
        ("1,2\n3,4\nfailed,6\n", "'failed' on line 3"),
        ("a,b,c\n1,2,5 kg\n3,4,6 kg\n5,6,none\n", "'5 kg' on line 2"),
        ("a,b,c\n1,2,failed\n3,4,failed\n5,6,7\n", "'failed' on line 2"),
        ("number,cost,mass\n0,1,2\n", "'number'.*columns="),
        ('"title\n1,2\n3,4\n', "line 1 cannot be split"),
        ("f1,f2,f2\n1,2,3\n", "several columns 'f2'"),
        ("a,b,c\n1,2,USD 0.5\n", "'USD 0.5' on line 2"),
        ("f1,f2\n", "no row of numbers"),
        ("", "no row of numbers"),
        (b"PK\x03\x04\x14\x00workbook", "not a text file"),
    ],
)
def test_damaged_files_are_refused_and_no_row_is_dropped(read, content, message):
    with pytest.raises(ValueError, match=f"front.csv: .*{message}"):
        read(content)


def test_a_huge_file_is_refused_unread(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(2**28)
    with pytest.raises(ValueError, match="larger than 128 MiB"):
        read_points(tmp_path / "huge.csv")


def test_written_text_stays_text_and_numbers_stay_numbers(tmp_path):
    text = ["=1+1", "+a", "-b", "@c", "\td", "\re"]
    frame = pd.DataFrame(
        {"=name": text, "kind": pd.Categorical(text), "mixed": [-1, "é\r=1", *text[2:]]},
        index=pd.Index(text, name="@key"),
    ).assign(f1=np.float32(-0.1), f2=-np.arange(6))
    before = frame.copy()
    write_csv(frame, tmp_path / "out.csv")

    with open(tmp_path / "out.csv", encoding="utf-8", newline="") as file:
        names, *rows = csv.reader(file)
    assert names == ["'@key", "'=name", "kind", "mixed", "f1", "f2"]
    assert [row[:3] for row in rows] == [[f"'{cell}"] * 3 for cell in text]
    assert [row[3] for row in rows[:3]] == ["-1", "é\r=1", "'-b"]
    assert_array_equal(read_points(tmp_path / "out.csv"), [[-0.1, -i] for i in range(6)])
    pd.testing.assert_frame_equal(frame, before)


def test_text_that_looks_like_a_number_or_a_date_stays_text(tmp_path):
    converted = ["1e5", "007", " 1,5", "1/2", "5%", "12:30", "MARCH1", "2024-01-02", "TRUE", "#N/A"]
    plain = ["relu", "resnet50", "3 layers", "may", "e5"]
    write_csv(pd.DataFrame({"option": converted + plain, "size": 7}), tmp_path / "out.csv")
    with open(tmp_path / "out.csv", encoding="utf-8", newline="") as file:
        _, *rows = csv.reader(file)
    assert rows == [[text, "7"] for text in [f"'{text}" for text in converted] + plain]


@pytest.mark.parametrize(
    "text",
    [
        "1 3\n3 1\n\n0 2\n2 0\n",
        "# run 1\n1\t3\n3\t1\n# run 2\n0\t2\n2\t0\n",
        "a,b\n1,3\n\n3,1\na,b\n0,2\n2,0\n",
    ],
)
def test_runs_are_kept_apart_or_merged_with_a_word(read, tmp_path, text):
    with pytest.warns(UserWarning, match="2 runs"):
        assert len(read(text)) == 4
    assert_array_equal(read_runs(tmp_path / "front.csv"), [[[1, 3], [3, 1]], [[0, 2], [2, 0]]])


@pytest.mark.filterwarnings("error")
def test_a_stray_empty_row_parts_nothing(read):
    assert len(read("cost,mass\n1,3\n3,1\n\n0,2\n2,0\n")) == len(read("1,3\n3,1\n0,2\n\n2,0")) == 4


@pytest.mark.parametrize("m", [2, 3])
def test_named_objectives_end_where_they_form_a_front(read, m):
    random, names = np.random.default_rng(0), ["accuracy", "latency", "size"][:m]
    f = random.dirichlet(np.ones(m), 40) * np.repeat([[1], [2]], 20, axis=0) * [-1, 1, 1][:m]
    frame = pd.DataFrame({"seed": np.repeat([0, 1], 20)} | dict(zip(names, f.T, strict=True)))
    text = frame.assign(layers=random.integers(8, size=40), kind="relu").to_csv(index=False)
    with pytest.warns(UserWarning, match=f"{names[-1]}'] as the objectives.*maximised"):
        assert_array_equal(read(text), f)


@pytest.mark.parametrize(
    "text", ["3\n1.5\n", "seed,f1,x1\n0,3,9\n1,1.5,9\n", "number,value,params_x\n0,3,9\n1,1.5,9\n"]
)
def test_a_single_objective(read, text):
    assert_array_equal(read(text), [[3], [1.5]])


@pytest.mark.parametrize("header", ["values_10,values_2,params_x", "Values 1,Values 0,Params X"])
def test_a_log_s_objectives_come_in_the_order_of_their_numbers(read, header):
    assert_array_equal(read(f"{header}\n30,1,9\n10,2,9\n"), [[1, 30], [2, 10]])


@pytest.mark.parametrize(
    "text",
    [
        "# Variables = 1\n# Objectives = 2\n7 0.5 -2\n8 1250 0.03\n#\n",
        "# 1 variable and 2 objectives\n7,0.5,-2\n8,1250,0.03\n",
        "# NumberOfConstraints=1\n# NumberOfObjectives=2\n# NumberOfVariables=2\n"
        "# Objective.1.Definition=Minimize\n//NFE=100\n7 7 0.5 -2 0\n8 8 1250 0.03 0\n",
        "% n_var: 1, n_obj: 2, n_constr: 3\n7 0.5 -2\n8 1250 0.03\n",
        "# Variables = 30\n# Objectives = 2\n0.5 -2\n1250 0.03\n",
        "# Variables = 1\n# Objectives = 2\n0.5 -2\n1250 0.03\n",
    ],
)
def test_comments_that_declare_variables_tell_them_from_the_objectives(read, text):
    assert_array_equal(read(text), POINTS)


@pytest.mark.parametrize("comment", ["2 objectives, then 1 variable", "variables=5 objectives=2"])
def test_a_declaration_that_leaves_the_columns_in_doubt_is_refused(read, comment):
    with pytest.raises(ValueError, match=r"comments declare.*Pass columns="):
        read(f"# {comment}\n0.5 -2 7\n1250 0.03 8\n")
