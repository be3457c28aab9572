"""The manual's examples run, and its links lead somewhere."""

import re
import shlex
import tomllib

import pytest
from conftest import CHECKOUT

import hydrogym
from hydrogym.case.fields import Section

PAGES = sorted([CHECKOUT / "README.md", *CHECKOUT.glob("docs/*.md"), *CHECKOUT.glob("envs/*/README.md")])
BLOCKS = {
    page: blocks for page in PAGES if (blocks := re.findall(r"```(python|toml|sh)\n(.*?)```", page.read_text(), re.S))
}


@pytest.mark.parametrize("page", BLOCKS, ids=lambda page: page.name)
def test_examples_run(page, command):
    for language, code in BLOCKS[page]:
        if language == "python":
            exec(code, {})
        elif language == "toml" and code.startswith("format"):
            assert hydrogym.solve(tomllib.loads(code)).cost > 0
        elif language == "sh":
            for line in re.findall(r"^hydrogym (.*)", code, re.M):
                assert command(*shlex.split(line, comments=True))


def test_links_lead_somewhere():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name}: {path}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
                assert anchor in [each.lower().replace(" ", "-") for each in headings], f"{page.name}: {anchor}"


def test_every_field_of_the_case_format_is_documented():
    def fields(section):
        return {*section.model_fields, *(name for child in section.__subclasses__() for name in fields(child))}

    words = set(re.findall(r"\w+", "".join(page.read_text() for page in PAGES)))
    in_energy = {word.replace("_hm3", "_mwh").replace("_m3s", "_mw") for word in words}
    assert fields(Section) - words - in_energy == set()
