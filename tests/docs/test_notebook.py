"""The notebook's cells run in order, and each shows a table."""

import ast
import json

import matplotlib
from docs.pages import ROOT, read


def test_the_notebook_goes_from_a_folder_to_a_table_a_map_and_a_verdict(monkeypatch):
    monkeypatch.chdir(ROOT / "examples")
    matplotlib.use("agg")
    names = {}
    for cell in json.loads(read(ROOT / "examples" / "notebook.ipynb"))["cells"]:
        if cell["cell_type"] == "code":
            *statements, last = ast.parse("".join(cell["source"])).body
            exec(compile(ast.Module(statements, []), "cell", "exec"), names)
            assert eval(compile(ast.Expression(last.value), "cell", "eval"), names)._repr_html_()
    assert names["results"].verdicts[0].ok and names["health"].ok
    assert names["table"].shape == (40, 33)
    assert names["right"].collections[0].get_array().shape == (10, 4)
    names["plt"].close()
