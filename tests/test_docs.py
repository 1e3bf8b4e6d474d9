import re

import pytest
import yaml
from conftest import ROOT

import moireplate
from moireplate.core.schema import checked, load_schema

PAGES = [ROOT / "README.md", ROOT / "config/README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def test_the_python_examples(monkeypatch):
    monkeypatch.chdir(ROOT)
    code = "\n".join(blocks("docs/python.md", "python"))
    exec(code, {})
    assert set(re.findall(r"moireplate\.(\w+)\(", code)) == set(moireplate.__all__[2:])


def test_the_examples_of_potentials_and_configs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "potentials").mkdir()
    for name, text in zip(("kc", "pressed"), blocks("docs/potentials.md", "yaml"), strict=True):
        (tmp_path / f"potentials/{name}.yaml").write_text(text)
    assert moireplate.relax(moireplate.build(13.2, "kc", "pressed")).info["force_norm"] < 1e-8
    for text in blocks("config/README.md", "yaml"):
        checked(yaml.safe_load(text), "config", "The example")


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
