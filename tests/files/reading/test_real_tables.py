"""Tables as instruments, surveys and papers give them."""

import io
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

import gnc_cvx as gnc
from validation.datasets import SHARED

from .forms import read

TABLES = SHARED / "cases" / "tables"
R = [[1, 0.31, -0.18, -0.12], [0.31, 1, 0.46, 0.35], [-0.18, 0.46, 1, 0.4], [-0.12, 0.35, 0.4, 1]]


@pytest.mark.parametrize(
    ("file", "turned", "shape", "first", "told"),
    [
        ("entrez_counts.tsv", True, (8, 5), "7157", "GeneID"),
        ("gene_length_column.tsv", True, (8, 5), "G0", "Length"),
        ("numeric_samples.tsv", True, (6, 6), "G0", "header"),
        ("../../data/leukaemia.csv.gz", True, (128, 12625), "1000_at", "header"),
        ("otu_taxonomy.tsv", True, (8, 5), "OTU_0", "taxonomy"),
        ("featurecounts.txt", True, (6, 12), "G0", "Strand"),
        ("featurecounts_delimiter.txt", False, (14, 7), "Length", "Chr"),
        ("geo_series_matrix.txt", True, (6, 12), "1000_at", "7 lines"),
        ("hash_ids.csv", False, (10, 3), "a", "id"),
        ("ff_yyyymm.csv", False, (24, 3), "Mkt-RF", "dates"),
        ("notes_sheet_first.xlsx", False, (10, 3), "a", "--sheet"),
        ("qualtrics.csv", False, (12, 3), "Q1", "line 2, 3"),
        ("yf_multi.csv", False, (12, 6), "Close AAA", "joined"),
        ("many_strays.csv", False, (30, 4), "q1", "1 - Never"),
        ("forms_numbered.csv", False, (120, 6), "1. I sleep well", "Timestamp"),
        ("gct13.gct", True, (30, 4), "200_at", "'dose', 'hours'"),
        ("qualtrics_multiline.csv", False, (80, 5), "Q1", "line 2, 18"),
        ("genes_in_rows.txt", True, (8, 600), "1000_at", "GSM9000"),
        ("spss_null.csv", False, (12, 3), "a", ""),
    ],
)
def test_the_shared_tables(shared, file, turned, shape, first, told):
    table = gnc.read_table(TABLES / file, transpose=turned)
    assert (table.data.shape, table.data.columns[0]) == (shape, first)
    assert told in " ".join(table.notices)


def test_the_shared_matrices_and_refusals(shared):
    for file in ("lower_ragged.txt", "lower_nodiag.csv", "lower_apa_stars.csv"):
        assert np.array_equal(gnc.read_matrix(TABLES / file).data, R)
    with pytest.raises(gnc.InputError, match="diagonal is in brackets"):
        gnc.read_matrix(TABLES / "lower_alpha_diag.csv")
    for file, cause in (("mean_sd_rows.csv", "summary"), ("ff_two_tables.csv", "second table")):
        with pytest.raises(gnc.InputError, match=cause):
            gnc.read_table(TABLES / file)


@pytest.mark.parametrize(
    "content",
    [
        "1\n.31 1\n-.18 .46 1\n-.12 .35 .40 1\n",
        "1 .31 -.18 -.12\n1 .46 .35\n1 .40\n1\n",
        "a b c d\na 1\nb .31 1\nc -.18 .46 1\nd -.12 .35 .40 1\n",
        ",a,b,c,d\na\nb,.31\nc,-.18,.46\nd,-.12,.35,.40\n",
        ",a,b,c,d\na,-,.31,-.18,-.12\nb,,-,.46,.35\nc,,,-,.40\nd,,,,-\n",
        "a b c\nb .31\nc -.18 .46\nd -.12 .35 .40\n",
        ",b,c,d\na,.31,-.18,-.12\nb,,.46,.35\nc,,,.40\n",
        ",1,2,3,4\n1. a,—,,,\n2. b,.31,—,,\n3. c,-.18,.46,—,\n4. d,-.12,.35,.40,—\n"
        "M,3.1,2,4,5\nSD,1.2,1,1,1\n",
        "Table 1\nVariable,M,SD,1,2,3\n1. a,3.1,1.2,,,\n2. b,2.9,.8,.31**,,\n"
        "3. c,4.4,.9,−.18*,.46***,\n4. d,1.5,.7,−.12†,.35**,.40**\nNote. * p < .05\n",
    ],
)
def test_triangles_as_papers_print_them(content):
    matrix = gnc.read_matrix(io.StringIO(content)).data
    assert np.array_equal(matrix, R) and matrix.columns[3] == ("d" if "d" in content else "x3")


COUNTS = np.random.default_rng(0).integers(0, 900, (9, 6))
SAMPLES = "S1,S2,S3,S4,S5,S6"


def genes(header, before="G{k},", after=""):
    rows = (
        (before + ",".join(map(str, row)) + after).format(k=k, big=7157 * (k * k % 11 + 1) + k)
        for k, row in enumerate(COUNTS)
    )
    return "\n".join([header, *rows])


@pytest.mark.parametrize(
    ("content", "name", "left_out"),
    [
        (genes(f"GeneID,{SAMPLES}", "{big},"), "7157", []),
        (genes(f"thing,{SAMPLES}", "00{k},"), "000", []),
        (genes("thing,liver,lung,gut,skin,eye,ear", "{big},"), "7157", []),
        (genes("gene,101,102,105,110,111,120"), "G0", []),
        (genes(f"gene,Length,{SAMPLES}", "G{k},5{k}0,"), "G0", ["Length"]),
        (genes(f"gene,bases,{SAMPLES}", "G{k},{big},"), "G0", ["bases"]),
        (genes(f"gene,{SAMPLES},Total", after=",9{k}9"), "G0", ["Total"]),
        (genes(f"# a note\n#OTU ID,{SAMPLES},taxonomy", after=",k__A; p__{k}"), "G0", ["taxonomy"]),
        (genes(f"{SAMPLES},symbol", "", ",G{k}"), "G0", []),
        (genes(f"!title,x\n!taxid,9,9,9,9,9,9\n!begin\nID_REF,{SAMPLES}") + "\n!end", "G0", []),
        (genes(SAMPLES, ""), "x0", []),
        (genes("gene,start,day1,day2,day3,day4,end"), "G0", []),
        (genes("thing,liver,lung,gut,skin,eye,ear", "{k}3,"), "03", []),
        (genes(",0,0.5,1,2,4,8"), "G0", []),
        (
            genes(f"name,row m/z,rtmed,{SAMPLES},Avg,SD", "G{k},1{k}.5,{k},", ",{k},{k}"),
            "G0",
            ["row m/z", "rtmed", "Avg", "SD"],
        ),
        (genes("gene,Ann,Bob,Len,Sid,Eve,Max").replace("G0", "NA"), "NA", []),
        (genes(f"gene,baseMean,padj,{SAMPLES}", "G{k},4{k}0.5,.{k},"), "G0", ["baseMean", "padj"]),
        (genes("gene,liver,lung,gc,skin,eye,ear"), "G0", []),
    ],
    ids=range(18),
)
def test_only_samples_become_observations(content, name, left_out):
    table = read(content, transpose=True)
    assert np.array_equal(table.data, COUNTS.T)
    assert (table.data.columns[0], list(table.left_out)) == (name, left_out)


def test_choices_name_variables_or_columns_of_the_file():
    content = genes(f"gene,Length,{SAMPLES}", "G{k},5{k}0,")
    assert np.array_equal(
        read(content, transpose=True, exclude=["S1", "G0"]).data, COUNTS.T[1:, 1:]
    )
    assert len(read(content, transpose=True, columns=["Length"]).data) == 7
    chosen = read(content, transpose=True, columns=["G2", "Length", "S2", "G1"]).data
    assert chosen.to_dict("list") == {"G2": [520, COUNTS[2, 1]], "G1": [510, COUNTS[1, 1]]}


BODY = "".join(f"p{k},{k * k % 7}.5,{k * 5 % 11},{k**3 % 13}\n" for k in range(12))


@pytest.mark.parametrize(
    ("content", "names", "told"),
    [
        ("id,a,b,c\n" + BODY.replace("p", "#p"), "abc", "'id': text"),
        (BODY.replace("p0", "#p0"), ["x1", "x2", "x3"], "no header"),
        ("id,a,b,c\nWho,Do you sleep?,in cm,(kg)\n" + BODY, "abc", "skipped line 2"),
        (",t,,u\nid,a,b,a\n" + BODY, ["t a", "t b", "u a"], "joined"),
        ("id,a,b,c\n" + BODY + "\nSource: nobody\n", "abc", "1 line below the table, from line 15"),
        ("id,a,b,c\np99,NA,,NA\n" + BODY, "abc", "1 observation with no values: line 2"),
        ("id,a,b,c\n" + BODY.replace("p5", "# later\np5"), "abc", "1 comment: line 7"),
        ("id,a,b,c\n" + BODY.replace("p5", '"one, two\n\nthree"'), "abc", "'id': text"),
        ("id,a,b,c\n" + BODY + "NA,NA,NA,NA\n", "abc", "1 line below"),
        ("id,a,b,c\n# p,1,2,3\n" + BODY, "abc", "1 comment"),
        ("id,t,t,u\n,C,F,L\n" + BODY, ["t C", "t F", "u L"], "joined"),
        ("id,Yes,No,Abstain\n" + BODY, ["Yes", "No", "Abstain"], "'id': text"),
    ],
    ids=range(12),
)
def test_no_row_goes_without_a_notice(content, names, told):
    table = read(content)
    assert (len(table.data), list(table.data)) == (12, list(names))
    assert told in " ".join(table.notices)


def test_a_column_that_the_samples_do_not_resemble():
    random = np.random.default_rng(0)
    counts = random.poisson(random.lognormal(6, 1.5, (200, 1)), (200, 4))
    header, ids = "liver,lung,gut,skin", random.permutation(9000)[:200]
    for before, columns, left_out in (
        ("", [], []),
        ("g,code,", [[f"G{k}" for k in ids], ids], ["code"]),
    ):
        rows = np.column_stack([*columns, counts]).astype(str)
        table = read("\n".join([before + header, *map(",".join, rows)]), transpose=True)
        assert np.array_equal(table.data, counts.T) and list(table.left_out) == left_out


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("Metabolite,0,0.5,1,2\nAla,1.2,3.4,2.2,1.9\nGly,2.5,1.1,4.2,3.3\n", "header or data"),
        ("Instrument,UV\nOperator,Ann\nnm,abs\n400,0.12\n410,0.2\n", "both look like a header"),
        ("id,a,b,c\np,<0.1,n.d.,<0.5\n" + BODY, "holds '<0.1'"),
    ],
)
def test_a_doubtful_first_line_is_not_guessed(content, cause):
    with pytest.raises(gnc.InputError, match=cause):
        read(content, transpose="Ala" in content)


def test_words_as_values():
    content = (
        "ill,fit,q,r\n" + "TRUE,no,Low (1),Agree\nfalse,Yes,High (2),Disagree\n,NO,3,Agree\n" * 2
    )
    table = read(content)
    expected = [[1, 0, 1], [0, 1, 2], [np.nan, 0, 3]] * 2
    assert np.array_equal(table.data, expected, equal_nan=True)
    assert "'r' holds the words 'Agree', 'Disagree'" in table.notices[-1]
    assert read(content, order=["disagree", "agree"]).data.r[:2].tolist() == [2, 1]
    assert read("a,b\nNone,1\n1,2\n2+,4\n", order=["None", "1", "2+"]).data.a.tolist() == [1, 2, 3]
    assert read("a,b\n" + "Leeds (12),1\nYork (3),2\nHull (7),4\n" * 2).left_out == {"a": "text"}
    assert read("a,b\n" + "yes,1\nno,2\nno,4\nmaybe,3\n" * 2).left_out == {"a": "text"}


def test_months_are_dates():
    rows = "".join(f"{202011 + k + 88 * (k > 1)},{k * k}\n" for k in range(5))
    assert read("when,a\n" + rows).left_out == {"when": "dates"}


def test_a_line_of_a_million_columns():
    with pytest.raises(gnc.InputError, match="1,000,000 columns"):
        read(",".join(["1.5"] * 10**6))


WORDS = "".join(f"{'ABC'[k % 3]}gree,{'ABC'[k // 2 % 3]}gree\n" for k in range(12))


@pytest.mark.parametrize(
    ("content", "flags", "remedies"),
    [
        ("id,a,b,c\n" + BODY + "q,?,1,2\nr,-,3,4\ns,inf,5,6\n", "", 2),
        ('id,a,b,"it\'s, c"\n' + BODY + "q,1,2,n_samples\n", "", 2),
        ("id,a,b,c\n" + BODY + "N,12,12,12\nMean,1,2,3\nSD,1,2,3\n", "", 1),
        ("id,a,b,c\n" + BODY + "\nYearly\nid,a,b,c\nq,1,2,3\n", "", 1),
        ("id,a,b,c\n" + BODY + "\nyear,total\n2020,3\n", "", 1),
        ("a,b\n" + WORDS, "", 1),
        (",a,b\na,(.85),\nb,.31,(.90)\n", "--covariance", 1),
        (genes(f"gene,{SAMPLES}") + "\nG9,1,?,3,4,5,6", "--transpose", 2),
    ],
    ids=range(8),
)
def test_each_remedy_works_when_followed(command, file, content, flags, remedies):
    Path(file).write_text(content)
    run = ["fit", file, "--alpha", "0.9", "--json", *flags.split()]
    code, _, err = command(*run)
    offered = re.findall(r"(?: --(?:na|exclude|order|last-line)[ =](?:\d+|(?:'[^']*'|\\')+))+", err)
    assert code == 2 and len(offered) == remedies, err
    for remedy in offered:
        code, out, err = command(*run, *shlex.split(remedy))
        assert code == 0 and json.loads(out)["n_samples"] in (None, 6, 12, 13, 15), err


def test_all_the_columns_at_fault_are_listed():
    names, rows = [f"q{j}" for j in range(30)], np.arange(40 * 30).reshape(40, 30).astype(str)
    np.fill_diagonal(rows[5:], "?")
    with pytest.raises(gnc.InputError) as refusal:
        read("\n".join(map(",".join, [names, *rows])))
    assert all(repr(name) in str(refusal.value) for name in names)


def test_numbered_questions_over_numbered_answers():
    rows = ["1. Sleep,2. Mood", *["1 - Never,2 - Often", "2 - Often,1 - Never"] * 3]
    assert read("\n".join(rows).encode()).data.to_dict("list") == {
        "1. Sleep": [1, 2] * 3,
        "2. Mood": [2, 1] * 3,
    }


def test_a_gct_files_numeric_annotation_is_no_sample():
    lines = ["#1.3", "3\t3\t1\t1", "id\tS0\tS1\tS2\tS3", "dose\tna\t1\t2\t3"]
    lines += ["p\t4.5\t5.5\t4.1\t6.2", "q\t5.1\t3.5\t6.6\t4.4", "r\t6.3\t7.5\t5.2\t4.9"]
    assert read("\n".join(lines).encode(), transpose=True).data.p.tolist() == [5.5, 4.1, 6.2]


def test_the_shared_files_that_are_no_plain_tables(shared, command):
    code, out, _ = command("learn", TABLES / "correlation_matrix.csv", "--n-samples", 200)
    assert code == 0 and out.startswith("Read a matrix of 6 variables")
    code, _, err = command("learn", TABLES / "saved_network.csv")
    assert code == 2 and "edge weights" in err
    err = command("learn", TABLES / "genes_in_rows.txt")[2]
    assert len(re.findall("in rows.*--transpose", err)) == 1 and "Warning: The variables" in err
    for verb in ("learn", "fit"):
        assert "Dependent rows" in command(verb, SHARED / "cases" / "traps" / "ohlc.csv")[2]


def test_repeated_numbered_names_and_a_first_respondents_rare_answers():
    rows = [
        "1. Rate,1. Rate",
        "4 - Always,3 - Often",
        *["1 - Never,2 - Seldom", "2 - Seldom,1 - Never"],
    ]
    data = read("\n".join(rows + rows[2:] * 3).encode()).data
    assert list(data) == ["1. Rate", "1. Rate (2)"] and data.iloc[0].tolist() == [4, 3]
