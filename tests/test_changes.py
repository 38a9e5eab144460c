import strayfit


def test_a_run_against_itself_and_against_another_seed(three):
    _, spec, run = three
    same = strayfit.diff(run, run)
    assert same.tables["changed_inputs"].empty
    assert set(same.tables["changes"]["verdict"]) == {"unchanged"}

    reseeded = strayfit.diff(run, strayfit.run(spec, seed=2, progress=False))
    assert list(reseeded.tables["changed_inputs"]["item"]) == ["seed"]
    verdicts = reseeded.tables["changes"]["verdict"]
    assert (verdicts == "changed").mean() < 0.02
    assert (verdicts == "within Monte Carlo error").mean() > 0.5


def test_new_tags_narrow_the_bands_and_the_page_says_so(tmp_path):
    spec = strayfit.load_spec(strayfit.init(tmp_path, tags=True)).changed(
        data={"biomass": []},
        dispersal={"hypotheses": ["regime"]},
        companions={"straying": False},
        sampler={"chains": 2, "draws": 300, "tune": 250, "lengthen": 1},
    )
    historical = spec.changed(data={"releases": [], "recoveries": [], "sampling": []})
    before = strayfit.run(historical, tmp_path / "out", quick=True, progress=False)
    after = strayfit.run(spec, tmp_path / "out", quick=True, progress=False)
    found = strayfit.diff(before, after).tables
    assert {"releases", "recoveries"} <= set(found["changed_inputs"]["item"])
    staying = found["changes"].query("quantity == 'staying' and regime == 'warm'")
    assert staying["narrowing"].median() > 0.4
    assert "changed" in set(staying["verdict"])
    assert "narrower" in (tmp_path / "out" / "changes" / "diff.html").read_text(encoding="utf-8")
