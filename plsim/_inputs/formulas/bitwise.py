"""R's ``|`` and ``^``, which Python takes for operations on bits."""

from itertools import accumulate

from patsy.tokens import python_tokenize

_ADVICE = {
    "|": "A | does not give random or fixed effects here. For a level in each group, "
    "add absorb(g), or absorb(g[x]) for slopes too. For errors that allow for the "
    "groups, fit with cov_type='cluster'.",
    "^": "A ^ crosses variables only inside absorb(). Elsewhere, write C(a):C(b), or "
    "make a column of the pairs.",
}


def bitwise_advice(code: str) -> str:
    """Say what to write instead, if a factor has such an operator outside ``I()``."""
    if _ADVICE.keys().isdisjoint(code):
        return ""
    tokens = [token for _, token, _ in python_tokenize(code)]
    depths = accumulate((x in "([{") - (x in ")]}") for x in tokens)
    outermost = int(code.startswith("C("))
    outer = {x for x, depth in zip(tokens, depths, strict=True) if depth <= outermost}
    return next((advice for sign, advice in _ADVICE.items() if sign in outer), "")
