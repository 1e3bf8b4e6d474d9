import re

import pytest
import yaml
from conftest import ROOT

import moireplate
from moireplate.core.schema import checked, load_schema
from moireplate.io.catalogue import load_material, load_potential, load_stack

PAGES = [ROOT / "README.md", ROOT / "config/README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def test_the_python_examples(monkeypatch):
    monkeypatch.chdir(ROOT)
    code = "\n".join(blocks("docs/python.md", "python"))
    exec(code, {})


def run_page(page, capsys, slow=False):
    """Runs its Python in turn, and holds what each block prints to the text that follows it."""
    pattern = r"(<!-- slow -->\n)?```python\n(.*?)```(?:\s*```text\n(.*?)```)?"
    names = {}
    for is_slow, code, shown in re.findall(pattern, (ROOT / page).read_text(), re.DOTALL):
        if slow or not is_slow:
            exec(code, names)
            assert capsys.readouterr().out == shown
    return names


@pytest.mark.parametrize("page", ["fields.md", "spectra.md"])
def test_the_examples_print_what_the_pages_show(page, capsys):
    assert "moireplate" in run_page(f"docs/{page}", capsys)


def test_tight_binding_against_independent_energies(capsys):
    page = run_page("docs/tight-binding.md", capsys)
    independent = {
        "rigid": [[360.14, 360.14, 1278.14, 1278.14], [580.46] * 2 + [1006.43] * 2, [786.29] * 4],
        "relaxed": [
            [291.65] * 2 + [1322.73] * 2,
            [538.58] * 2 + [1037.22] * 2,
            [784.90] * 2 + [786.35] * 2,
        ],
    }
    for name, expected in independent.items():
        h, points = page["hamiltonian"](page[name]), page["special_points"](page[name])
        for k, energies in zip(points.values(), expected, strict=True):
            assert 1000 * page["around_half_filling"](h(k)) == pytest.approx(energies, abs=0.02)


@pytest.mark.slow
def test_relaxation_parts_the_flat_bands_from_the_rest(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bands = 1000 * run_page("docs/tight-binding.md", capsys, slow=True)["bands"]
    assert bands[:, 4:8].max() - bands[:, 4:8].min() < 60
    assert bands[:, 4].min() - bands[:, 3].max() > 10 < bands[:, 8].min() - bands[:, 7].max()


def test_the_examples_of_potentials_and_configs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "potentials").mkdir()
    examples = blocks("docs/potentials.md", "yaml")
    for name, text in zip(("kc", "sw_kc", "pressed"), examples, strict=True):
        (tmp_path / f"potentials/{name}.yaml").write_text(text)
    assert moireplate.relax(moireplate.build(13.2, "kc", "pressed")).info["force_norm"] < 1e-8
    with pytest.raises(moireplate.MoireplateError, match=r"MoS\.KC"):
        moireplate.build(13.2, "sw_kc", stack="MoS2")
    for text in blocks("config/README.md", "yaml"):
        checked(yaml.safe_load(text), "config", "The example")


def test_the_examples_of_materials(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "materials").mkdir()
    files = ("supported.yaml", "materials/MoTe2.yaml", "materials/h10BN.yaml")
    for name, text in zip(files, blocks("docs/materials.md", "yaml"), strict=True):
        (tmp_path / name).write_text(text)
    assert load_stack("supported.yaml").layers == load_stack("twisted_on_hBN").layers
    assert load_material("MoTe2").thickness == 3.6
    assert moireplate.build(13.2, stack="h10BN").get_masses().min() == 10.013


def test_the_table_of_materials_has_the_potentials_own_numbers():
    text = (ROOT / "docs/materials.md").read_text()
    rows = re.findall(r"^\| `(\w+)` \| `(\w+)` \|(.*)\|$", text, re.MULTILINE)
    assert len(rows) == 5
    for name, potential, numbers in rows:
        own = load_potential(potential).on(load_material(name))
        modulus, *others = vars(own.elastic).values()
        lengths = (own.material.lattice_constant, 3**0.5 * own.bond_length, own.thickness)
        listed = [float(word.strip() or 0) for word in numbers.split("|")]
        assert listed == pytest.approx([*lengths, 0.344 * modulus, *others], rel=4e-3)


def test_every_key_of_the_config_is_explained():
    text, top = (ROOT / "config/README.md").read_text(), load_schema("config")["properties"]
    keys = [*top, *(key for section in top.values() for key in section.get("properties", ()))]
    assert [key for key in keys if f"{key}`" not in text] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]
