"""The README repeats output and figures that are made elsewhere; they must be the current ones."""

import re
from pathlib import Path

import pandas as pd
import yaml

from benchmarks.calibration import standing, stored
from zilib.families import FAMILIES

ROOT = Path(__file__).parents[1]
README = (ROOT / "README.md").read_text("utf-8")
PROSE = " ".join(README.split())


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", README, re.DOTALL)


def test_the_examples_print_what_is_shown(capsys):
    exec("".join(blocks("python")), {})
    assert capsys.readouterr().out == "".join(blocks("text"))


def test_every_family_and_manual_page_is_listed_and_every_link_leads_somewhere():
    assert [name for name in FAMILIES if f"`{name}`" not in README] == []
    links = {"".join(found) for found in re.findall(r'\]\((.+?)\)|src="(.+?)"', README)}
    pages = yaml.safe_load((ROOT / "_quarto.yml").read_text())["book"]["appendices"]
    assert set(pages) - links == {"docs/bibliography.qmd"}
    assert [link for link in links if not (ROOT / link).exists()] == []


def test_the_replication_headline():
    verdicts = pd.concat(map(pd.read_csv, ROOT.glob("chapters/results/*/verdicts.csv")))["verdict"]
    checked = verdicts[verdicts != "not checkable"]
    share = checked.value_counts(normalize=True)
    assert f"Of the {len(checked):,} printed" in PROSE
    assert f"{share['reproduced']:.0%} are reproduced, {share['differs, explained']:.0%} " in PROSE
    assert f"and {share['differs']:.0%} differ without one" in PROSE


def test_the_speed_headline():
    ratio = pd.read_csv(ROOT / "benchmarks/results/speed-real.csv")["ratio"]
    assert f"In the median of {len(ratio)} ZIP and ZINB fits" in PROSE
    assert f"zilib is {ratio.median():.0f} times as fast as pscl" in PROSE
    assert f"the range is {ratio.min():.1f} to {ratio.max():.0f}." in PROSE


def test_the_reliability_headline():
    designs = pd.read_csv(ROOT / "benchmarks/results/reliability.csv")
    for package in ("zilib", "pscl", "glmmTMB"):
        own = designs[designs["package"] == package]
        without, inflated = own["intercept"].groupby(own["inflation"] != "none").mean()
        assert f"In {len(own)} simulated ZIP and ZINB designs" in PROSE
        row = f"| {package} | {inflated:.0%} | {without:.0%} | {own['intercept'].min():.0%} |"
        assert row in PROSE


def test_the_calibration_headline():
    designs, (ours, peers) = (
        stored.designs(),
        map(pd.read_csv, map(stored.path, ["zilib", "peers"])),
    )
    medians = ours.groupby(["measure", "design"])["rate"].mean().groupby("measure").median()
    assert f"Over {len(designs)} simulated designs" in PROSE
    assert f"rejects a true hypothesis in {medians['size']:.1%} of samples" in PROSE
    assert f"covers in {medians['coverage']:.1%}" in PROSE
    beside = standing.standing(ours, peers, designs).set_index(["measure", "of"])
    rows = re.findall(r"\| (Coverage|Power): (.+?) \| (\d+%) \| (\d+%) \| (\w+) \|", PROSE)
    for measure, of, own, peer, verdict in rows:
        row = beside.loc[measure.lower(), of]
        assert (own, peer, verdict) == (f"{row.zilib:.0%}", f"{row.peer:.0%}", row.verdict)
    shown = {(measure.lower(), of) for measure, of, *_ in rows}
    assert shown and set(beside.query("verdict == 'behind'").index) <= shown
