from support.command import packwatch


def test_compare_shows_its_table_and_repeats_no_training(tmp_path, measured_data):
    def compare(*arguments, status=0):
        return packwatch("compare", *arguments, cwd=tmp_path, status=status)

    def bundles():
        return {path: path.stat().st_mtime_ns for path in tmp_path.rglob("manifest.json")}

    packwatch("init", tmp_path)
    quick = "scope: {}\nrul: {members: [linear], folds: 2, rows_per_device: 8}\n"
    (tmp_path / "models/hust-rul.yaml").write_text(quick)
    first = compare("hust-rul", "--seeds", 1).stdout
    for text in ("22 test devices", "≤ 4: MISSED", "(mean life)", "181 (Ma)"):
        assert text in first
    made = bundles()
    assert len(made) == 1
    assert compare("hust-rul", "--seeds", 1).stdout == first
    assert bundles() == made
    assert "Choose from hust, hust-rul, matr" in compare("demo", status=2).stderr
