"""The docstrings of the public names, and the notebook."""

import doctest
import inspect
import json

import pytest
from matplotlib import pyplot

import csamt_skfem as cs

from .helpers import ROOT

FUNCTIONS = {
    name: one
    for module in (cs, cs.structures, cs.forms, cs.sounding, cs.inversion, cs.view)
    for name in module.__all__
    if inspect.isfunction(one := getattr(module, name))
}


def test_functions_say_what_they_return():
    returning = {
        n
        for n, f in FUNCTIONS.items()
        if inspect.signature(f).return_annotation not in (None, "None")
    }
    assert {name for name in returning if "Returns:" not in FUNCTIONS[name].__doc__} == set()


@pytest.mark.filterwarnings("ignore::csamt_skfem.DataWarning")
@pytest.mark.parametrize("name", [name for name, one in FUNCTIONS.items() if ">>>" in one.__doc__])
def test_a_docstrings_example(name, monkeypatch):
    monkeypatch.chdir(ROOT)
    test = doctest.DocTestParser().get_doctest(FUNCTIONS[name].__doc__, {"cs": cs}, name, None, 0)
    assert not doctest.DocTestRunner().run(test).failed


@pytest.mark.slow
def test_the_notebook_runs_and_shows_its_objects():
    names, shown = {}, []
    for cell in json.loads((ROOT / "examples/tour.ipynb").read_text("utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            *lines, last = cell["source"]
            exec("".join(lines), names)
            shown.append(eval(last, names)._repr_html_())
    pyplot.close("all")
    assert sum("image/png" in one for one in shown) == 4
