import patsy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from plsim._inputs.formulas.parsing import split_formula

repeatable = settings(derandomize=True, database=None, deadline=None, max_examples=250)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("y~z+index(a+b)", "y ~ linear(z) + index(a + b)"),
        ("y ~ index(b + a) - 1", "y ~ index(b + a)"),
        ("y ~ 0 + index(-1 + a) + 1", "y ~ index(a)"),
        (
            "y ~ linear(u) + (index(a) + v) + linear(w)",
            "y ~ linear(u + v + w) + index(a)",
        ),
        ("y ~ linear(u*v) + index(a) - u:v", "y ~ linear(u + v) + index(a)"),
        ("y ~ linear() + index(a,)", "y ~ index(a)"),
        ("y ~\r\n  index(a +\n b, by = k>1)", "y ~ index(a + b, by=k > 1)"),
        ("y ~ index(I(a==1) + f(b, c=2))", "y ~ index(I(a == 1) + f(b, c=2))"),
        ("y ~ index(Q('index(a), b'))", "y ~ index(Q('index(a), b'))"),
        ("index ~ linear + index(inf)", "index ~ linear(linear) + index(inf)"),
        ("s + f ~ index(a.index(1))", "s + f ~ index(a.index(1))"),
    ],
)
def test_parts(formula, expected):
    assert str(split_formula(formula)) == expected


def test_bare_terms_are_the_index_only_without_wrappers():
    for formula, expected in [
        ("y ~ a*b - a", "y ~ index(b + a:b)"),
        ("y ~ z + index(a)", "y ~ linear(z) + index(a)"),
    ]:
        assert str(split_formula(formula, bare_index=True)) == expected
    with pytest.raises(ValueError, match="no index"):
        split_formula("y ~ linear(z) + a", bare_index=True)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ a + b", "no index"),
        ("y ~ index()", "empty"),
        ("y ~ index(1)", "empty"),
        ("y ~ index(a + b) + index(b + z)", "b is in two indices"),
        ("y ~ index(a, b)", r"index\(a \+ b\)"),
        ("y ~ z + index(a) | firm + year", r"absorb\(firm \+ year\)"),
        ("y ~ index(a):index(z)", "cannot be multiplied"),
        ("y ~ np.log(index(a))", "stand alone"),
        ("y ~ index(a).abs()", "stand alone"),
        ("y ~ index(linear(a))", "stand alone"),
        ("y ~ index(a) - linear(z)", "stand alone"),
        ("index(y) ~ index(a)", "stand alone"),
        ("y ~ index(a + b) - a", "a cannot be removed"),
        ("y ~ a:b + index(b:a)", "both in the index and a linear"),
        ("y ~ index(y + a)", "both the response"),
        ("y - x ~ index(a)", "response must be one"),
        ("y ~ index(a - b)", r"I\(\.\.\. - b\)"),
        ("y ~ index(a + a**2)", r"I\(x\*\*2\)"),
        ("y ~ index(a / 2)", "arithmetic"),
        ("y ~ index(1 / a)", "arithmetic"),
        ("y ~ index(a, by=g, by=h)", "by= once"),
        ("y ~ u, v + index(a)", "Join terms with"),
        ("y ~ index(a), by=g", "inside the brackets"),
        ("y ~ index(a + by=g)", "inside the brackets"),
        ("index(a)", "needs a response"),
        ("y ~ index(a ~ b)", "one ~"),
        ("y ~ index(a", "cannot be read"),
        ("'''", "cannot be read"),
        ("y ~ index(Q('a))", "cannot be read"),
    ],
)
def test_mistakes(formula, message):
    with pytest.raises(ValueError, match=message):
        split_formula(formula)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ index(a, bye=g)", "Did you mean 'by'"),
        ("y ~ linear(z, by=g) + index(a)", "no option 'by'"),
        (None, "must be a string"),
    ],
)
def test_wrong_keyword_or_type(formula, message):
    with pytest.raises(TypeError, match=message):
        split_formula(formula)


def joined(operator, count):
    return operator.join(f"x{i}" for i in range(count))


def test_thousands_of_terms():
    assert len(split_formula(f"y ~ index({joined('+', 2000)})").index) == 2000
    assert len(split_formula(f"y ~ {joined('+', 2000)} + index(a)").linear) == 2000


@pytest.mark.parametrize(
    "terms",
    [
        pytest.param(joined("*", 60), id="product"),
        pytest.param(f"({joined('+', 200)})**100", id="power"),
        pytest.param(joined(":", 40), id="order"),
        pytest.param(joined("+", 3000), id="sum"),
        pytest.param("(" * 5000 + "a" + ")" * 5000, id="brackets"),
        pytest.param("np.abs(" * 40 + "a" + ")" * 40, id="calls"),
        pytest.param(joined(":+", 2000), id="signs"),
        pytest.param("a" * 300_000, id="length"),
    ],
)
def test_limits(terms):
    with pytest.raises(ValueError, match=r"limit|nested more"):
        split_formula(f"y ~ index({terms})")


sums = st.recursive(
    st.sampled_from(["a", "b", "c", "C(g)", "np.log(d)"]),
    lambda part: (
        st.builds("({} {} {})".format, part, st.sampled_from("+*:/"), part)
        | st.builds("{} {} {}".format, part, st.sampled_from("+*:/"), part)
        | st.builds("(({} + p + q)**{} - p:q)".format, part, st.integers(2, 3))
    ),
    max_leaves=6,
)


@repeatable
@given(sums)
def test_expansion_is_patsys(terms):
    expected = patsy.ModelDesc.from_formula(terms).rhs_termlist[1:]
    parts = split_formula(f"y ~ index({terms})")
    assert [":".join(term) for term in parts.index] == [t.name() for t in expected]


PIECES = (
    "index( linear( C( Q( I( np.log( bs( by= x1 x2 g y 'g' ( ) ) [ ] { } + - * / : ** "
    "~ , . = == 0 1 2 ' \" \\ # \n \t \0 é $ lambda .shift() f'{x1}'"
)
scraps = st.lists(st.sampled_from(PIECES.split(" ")), max_size=8).map("".join)
formulas = st.one_of(
    st.text(max_size=20),
    scraps,
    scraps.map("y ~ index(x1) + {}".format),
    scraps.map("y ~ index({})".format),
    scraps.map("y ~ index(x1, by={})".format),
    scraps.map("y ~ index(I({}))".format),
)


@settings(repeatable, max_examples=400)
@given(formulas)
def test_any_text_is_split_or_refused(build, formula):
    data = {"y": [1, 2, 4.0], "x1": [1, 3, 2], "x2": [0.5, 1, 2], "g": list("aba")}
    try:
        parts = split_formula(formula)
        design = build(formula, data)
    except (ValueError, TypeError):
        return
    assert split_formula(str(parts)) == parts
    assert design.exog.shape == (len(design.endog), len(design.names))
