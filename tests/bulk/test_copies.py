"""`embed_files`, `embed --jobs`, and the jobs file."""

import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from PIL import Image

import ssfast
from ssfast.bulk import copies
from ssfast.media.samples import generated_cover
from ssfast.media.tables.jobs import read_jobs

ROBUST = ssfast.Key(bytes(32), robust=True)


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch, cover):
    monkeypatch.chdir(tmp_path)


def messages(paths, key):
    return [ssfast.extract_file(path, key).message for path in paths]


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize(
    "where", [{"workers": 1}, {"workers": 2}, {"executor": ThreadPoolExecutor}]
)
def test_each_copy_is_the_file_that_embed_file_makes(clip, robust, where):
    key = ssfast.Key(bytes(32), robust=robust)
    covers = [("cover.png", "jpg"), (clip, "flac"), ("cover.png", "png")] * 2
    jobs = [(cover, f"out/{n}/copy.{end}", f"00{n}") for n, (cover, end) in enumerate(covers)]
    where = {"executor": ThreadPoolExecutor(2)} if "executor" in where else where
    results = list(ssfast.embed_files(iter(jobs), key, strength=1.2, **where))
    assert results == [ssfast.FileOutput(cover, out) for cover, out, _ in jobs]
    for cover, out, message in jobs:
        ssfast.embed_file(cover, alone := Path(out).name, key, message, strength=1.2)
        assert Path(alone).read_bytes() == Path(out).read_bytes()


def test_a_cover_is_analysed_once_in_a_run_however_the_jobs_are_ordered(monkeypatch):
    Image.fromarray(generated_cover(1, side=256)).save("second.png")
    opened, open_cover = [], copies.open_cover
    monkeypatch.setattr(copies, "open_cover", lambda *a: opened.append(a[0].name) or open_cover(*a))
    jobs = [(name, f"{n}.png", "hi") for n, name in enumerate(["cover.png", "second.png"] * 3)]
    for _ in range(2):
        assert all(r.output for r in ssfast.embed_files(jobs, ROBUST, overwrite=True, workers=1))
    assert [Path(name).name for name in opened] == ["cover.png", "second.png"] * 2


@pytest.mark.parametrize(
    ("job", "cause"),
    [
        (("cover.png", "./sub/../a.png", "x"), "also the output of job 1"),
        (("a.png", "b.png", "x"), "job 1: its output, a.png, is the cover of another"),
        (("cover.png", "cover.png", "x"), "job 2: its output, cover.png, is the cover of another"),
        (("cover.png", "b.png", "x" * 33), "job 2: the message has 33 bytes"),
        (("cover.png", "b.png", 7), "job 2: message must be"),
        (("cover.png", "b.txt", "x"), "job 2: b.txt needs one of"),
        (("cover.png", None, "x"), "job 2: the output must be a path"),
        (("cover.png", "b.png"), "job 2: a job is"),
        ("abc", "job 2: a job is"),
        ({"cover": 1, "out": 2, "message": 3}, "job 2: a job is"),
    ],
)
def test_every_job_is_checked_before_anything_is_written(job, cause):
    with pytest.raises(ValueError, match=cause):
        ssfast.embed_files([("cover.png", "a.png", "x"), job], ROBUST, overwrite=True)
    assert os.listdir() == ["cover.png"]


def test_an_existing_output_is_kept_resumed_or_replaced(key):
    ssfast.embed_file("cover.png", "same.png", key, "new")
    ssfast.embed_file("cover.png", "other.png", key, "old")
    Path("torn.png").write_bytes(Path("same.png").read_bytes()[:999])
    outs = ["same.png", "other.png", "torn.png"]
    before = [os.stat(out).st_ino for out in outs]

    def failures(**options):
        jobs = [("cover.png", out, "new") for out in outs]
        return [
            r.error and "already exists" in r.error
            for r in ssfast.embed_files(jobs, key, **options)
        ]

    assert failures() == [True, True, True]
    assert failures(resume=True) == [None, True, True]
    assert [os.stat(out).st_ino for out in outs] == before
    assert failures(resume=True, overwrite=True) == [None] * 3
    assert os.stat("same.png").st_ino == before[0] and messages(outs, key) == [b"new"] * 3


def test_a_copy_that_fails_is_one_error_and_its_warnings_reach_the_caller():
    ssfast.embed_file("cover.png", "marked.png", ROBUST, "first")
    Image.open("cover.png").convert("P").save("palette.png")
    covers = ["gone.png", "marked.png", "palette.png"]
    with pytest.warns(UserWarning, match="2.png: the palette becomes"):
        jobs = [(cover, f"{n}.png", "hi") for n, cover in enumerate(covers)]
        gone, marked, palette = ssfast.embed_files(jobs, ROBUST, workers=2)
    assert gone == ssfast.FileOutput("gone.png", None, "gone.png: No such file or directory")
    assert "already holds another" in marked.error and palette.output == "2.png"
    assert sorted(os.listdir()) == ["2.png", "cover.png", "marked.png", "palette.png"]


def test_the_command_marks_reports_and_resumes(run):
    ROBUST.save("key")
    Path("jobs.csv").write_text("cover,out,message\ncover.png,a.png,007\n\ngone.png,b.png,1e3\n")
    words = "embed", "--jobs", "jobs.csv", "--key", "key"
    status, out, error = run(*words)
    assert (status, out) == (2, "a.png\n") and "line 4: gone.png: No such" in error
    Path("gone.png").write_bytes(Path("cover.png").read_bytes())
    status, _, error = run(*words, "--resume")
    assert status == 0 and "1 marked, 1 marked before" in error
    assert messages(["a.png", "b.png"], ROBUST) == [b"007", b"1e3"]
    assert run(*words)[0] == 2 and run(*words, "--force")[0] == 0

    Path("jobs.csv").write_text("cover,out,message\ncover.png,c.png,1\ncover.png,c.png,2\n")
    assert "jobs.csv: line 3: c.png is also the output of line 2" in run(*words)[2]
    assert not os.path.exists("c.png")


def test_the_command_takes_one_cover_or_jobs(run):
    ROBUST.save("key")
    assert run("embed", "cover.png", "--key", "key", "out.png", "--message", "hi")[0] == 0
    for words, cause in [
        (["cover.png", "--message", "hi"], "needs COVER and OUT"),
        (["cover.png", "--jobs", "jobs.csv"], "takes the covers"),
        (["cover.png", "b.png", "--message", "hi", "--resume"], "are for --jobs"),
    ]:
        status, _, error = run("embed", "--key", "key", *words)
        assert status == 2 and cause in error


PLAIN = 'cover,out,message\na.png,1.png,007\nb c.png,2.png," Zoë, ""Z""; 1,50 "\n'


@pytest.mark.parametrize(
    "data",
    [
        PLAIN.encode(),
        PLAIN.replace("\n", "\r\n").encode("utf-8-sig") + b",,\r\n\x1a",
        PLAIN.replace("\n", "\r").encode("utf-16"),
        "sep=;\nCopies for May;;;\n;;;\nNote;Message;Out; COVER\n;007;1.png;a.png\n"
        'x;" Zoë, ""Z""; 1,50 ";2.png; b c.png;\n'.encode(),
        'a.png\t1.png\t007\nb c.png\t2.png\t Zoë, "Z"; 1,50 '.encode("utf-16"),
        PLAIN.replace(",o", ", o").replace(",m", ", m").replace("g,", "g, ").encode(),
    ],
    ids=["plain", "Excel", "old Mac", "titled", "no header", "typed"],
)
def test_a_jobs_file_reads_however_it_was_saved(data):
    Path("jobs.csv").write_bytes(data)
    assert [row[1:] for row in read_jobs("jobs.csv")] == [
        ("a.png", "1.png", "007"),
        ("b c.png", "2.png", ' Zoë, "Z"; 1,50 '),
    ]


def test_a_legacy_code_page_is_read_with_a_warning():
    Path("jobs.csv").write_bytes(PLAIN.encode("cp1252"))
    with pytest.warns(UserWarning, match="Windows-1252, which gives 'Zoë'"):
        assert "Zoë" in read_jobs("jobs.csv")[1].message
    Path("jobs.csv").write_bytes(PLAIN.replace("Zoë", "Мария").encode("cp1251"))
    with pytest.raises(ValueError, match="save it as CSV UTF-8"):
        read_jobs("jobs.csv")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "needs a header"),
        ("cover,out\na.png,b.png", "needs a header"),
        ("cover,out,message", "holds no jobs"),
        ("cover,out,message,out\n", "two columns named out"),
        ("cover,out,message\na.png,b.png,Doe, Jo", "line 2 has more cells"),
        ("cover,out,message\na.png,b.png,", "line 2 has no message"),
        ('cover,out,message\na.png,b.png,"open\na.png,c.png,x', "line 2 is not valid CSV"),
        ("PK\x03\x04", "save the sheet as CSV"),
    ],
)
def test_a_bad_jobs_file_is_refused_with_its_line(text, cause):
    Path("jobs.csv").write_text(text)
    with pytest.raises(ValueError, match=cause):
        read_jobs("jobs.csv")


def test_a_worker_that_outlives_a_run_does_not_mark_under_its_key(key):
    with ThreadPoolExecutor(1) as executor:
        for own in ROBUST, key, ssfast.Key(bytes(32)):
            jobs = [("cover.png", "copy.png", "hi")]
            assert next(ssfast.embed_files(jobs, own, overwrite=True, executor=executor)).output
            assert messages(["copy.png"], own) == [b"hi"]


def test_a_copy_has_the_quality_that_was_asked_for(key):
    assert next(ssfast.embed_files([("cover.png", "copy.jpg", "hi")], key, quality=80)).output
    Image.open("cover.png").save("plain.jpg", quality=80)
    assert Image.open("copy.jpg").quantization[0] == Image.open("plain.jpg").quantization[0]
