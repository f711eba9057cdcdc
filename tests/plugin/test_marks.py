import pickle

import pyomo.environ as pyo
import pytest
from support import assignment, highs_value, model_t, solve

import pyomo_alm as alm


def layout(model):
    found = alm.decompose(model)
    assert "(marked)" in str(found)
    blocks = [(b.key, b.oracle, [v.name for v in b.variables]) for b in found.blocks]
    return blocks, [row.name for row in found.linking]


def first_job_only(query):
    return [1, 0, 0]


def test_blocks_have_keys_variables_and_oracles():
    blocks, linking = layout(model_t())
    assert blocks[1] == (2, "knapsack", ["b[2].x[1]", "b[2].x[2]", "b[2].x[3]"])
    assert linking == ["link[1]", "link[2]", "link[3]"]


@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_marks_survive_copying(copy):
    nested, flat, rows = model_t(), assignment(marked=False), assignment(marked=False)
    alm.set_oracle(nested.b[2], first_job_only)
    alm.mark_blocks(flat.x, by=lambda index: f"agent {index[0]}")
    alm.mark_linking(list(rows.link.values()))
    for model in (nested, flat, rows):
        assert layout(copy(model)) == layout(model)
    assert layout(flat)[0][2][0] == "agent 2"


def test_marks_survive_create_instance():
    m = pyo.AbstractModel()
    m.K = pyo.Set(initialize=[1, 2])

    def block(b, k):
        b.x = pyo.Var(domain=pyo.Binary)

    m.b = pyo.Block(m.K, rule=block)
    m.y = pyo.Var(m.K, ["a"], domain=pyo.Binary)
    m.one = pyo.Constraint(rule=lambda m: sum(m.b[k].x + m.y[k, "a"] for k in m.K) == 1)
    m.cost = pyo.Objective(rule=lambda m: sum(k * m.b[k].x + 3 * m.y[k, "a"] for k in m.K))
    alm.mark_blocks(m.b)
    alm.mark_blocks(m.y, by=0)
    alm.mark_linking(m.one)
    with pytest.raises(alm.ModelError, match="abstract"):
        solve(m)
    instance = m.create_instance()
    assert [names for _, _, names in layout(instance)[0]] == [
        ["y[1,a]", "b[1].x"],
        ["y[2,a]", "b[2].x"],
    ]
    assert solve(instance).alm.objective == 1


@pytest.mark.parametrize("ending", ["lp", "mps", "nl"])
def test_marks_change_nothing_for_others(ending, tmp_path):
    marked = model_t()
    alm.mark_linking(marked.link)
    marked.write(str(tmp_path / f"marked.{ending}"))
    model_t(marked=False).write(str(tmp_path / f"plain.{ending}"))
    assert (tmp_path / f"marked.{ending}").read_text() == (tmp_path / f"plain.{ending}").read_text()
    assert highs_value(marked) == 8


def test_an_oracle_for_one_member_leaves_the_others_their_own_blocks():
    m = model_t(marked=False)
    alm.set_oracle(m.b[1], first_job_only)
    assert [(key, oracle) for key, oracle, _ in layout(m)[0]] == [(1, "custom"), (2, "knapsack")]


def test_oracle_by_key():
    m, other = assignment(), assignment()
    alm.set_oracle(1, lambda query: None)
    alm.set_oracle([0, 2], lambda query: None, model=m)
    assert [oracle for _, oracle, _ in layout(other)[0]] == ["knapsack", "custom", "knapsack"]
    assert [oracle for _, oracle, _ in layout(m)[0]] == ["custom", "knapsack", "custom"]
    alm.set_oracle(7, lambda query: None, model=m)
    with pytest.raises(alm.MarkError, match="block 7"):
        solve(m)


@pytest.mark.parametrize(
    ("mark", "message"),
    [
        (lambda m: alm.mark_blocks(m.b, m.link), "link is neither"),
        (lambda m: alm.mark_blocks(m.b[1].x), r"b\[1\].x needs by="),
        (lambda m: alm.mark_blocks(m.b[1].x, by=3), "by=3 fails on index 1"),
        (lambda m: alm.mark_blocks(m.b, by=0), "b is not one"),
        (lambda m: alm.mark_linking(m.link, m.b), "b is not a Constraint"),
        (lambda m: alm.mark_linking("link"), "not a Pyomo component"),
        (lambda m: alm.set_oracle(m.b, 3), "must be callable"),
        (lambda m: alm.set_oracle(m.link, print), "link is not a Block"),
    ],
)
def test_bad_marks_are_named_and_leave_no_trace(mark, message):
    m = model_t(marked=False)
    with pytest.raises(alm.MarkError, match=message):
        mark(m)
    assert not list(m.component_objects(pyo.Suffix))


def test_contradicting_marks():
    m = model_t()
    alm.mark_blocks(m.b[1].x, by=0)
    with pytest.raises(alm.MarkError, match="two blocks"):
        alm.decompose(m)
    m = model_t()
    m.b[1].inner = pyo.Block()
    alm.mark_blocks(m.b[1].inner)
    with pytest.raises(alm.MarkError, match="lies inside"):
        alm.decompose(m)
