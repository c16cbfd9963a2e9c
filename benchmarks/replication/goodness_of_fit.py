"""Xia, Li, Tong and Zhang (2004), with Li and Nachtsheim's comment and the reply."""

from _designs import LEVEL, REPS, fit, published, rejects
from _harness import Table, rate
from statsmodels.genmod.families import Binomial

import plsim
from replication.data_analyses import standardized

SAMPLES = 1000
REPLY_SAMPLES = 500
PAPER_SAMPLES = 60
SIR_SAMPLES = 200
SHORTFALL_SAMPLES = 200
REFIT_SAMPLES = 40
DATA_REPS = 999
PAPER = {"kernel": "gaussian", "bandwidth": "cv"}
REGION = (-2.5, 2.5)

# By n and sigma, for a = 0, 0.25 and 0.5: the per cent rejected at the bandwidth of
# least MISE and, where our copy of the table has it, at the cross-validated one.
TABLE_1 = {
    (50, 0.3): [(6.3, 7.6), (9.9, 8.4), (37.6, 33.4)],
    (50, 0.5): [(4.3, 5.3), (4.3, 5.6), (16.3, 16.3)],
    (100, 0.3): [(4.5, 5.2), (20.8,), (80.6, 75.3)],
    (100, 0.5): [(5.7, 4.7), (8.2, 10.0), (44.5, 41.8)],
    (300, 0.3): [(4.3, 5.2), (85.6, 80.0), (100.0, 100.0)],
    (300, 0.5): [(4.8, 4.7), (31.8, 26.0), (97.7, 96.4)],
}

# The design, whether it has one index, and the per cent rejected by the reply's test
# with a cross-validated bandwidth and by the chi-squared test based on SIR.
DISCUSSION = [
    (published("2", "gof_2"), True, 2.4, 5.0),
    (published("3", "gof_3"), True, 3.0, 6.0),
    (published("4", "gof_4"), True, 4.2, 6.0),
    (published("5", "gof_5"), True, 3.4, 5.0),
    (published("6", "gof_6"), False, 10.8, 72.0),
    (published("7", "gof_7"), True, 16.0, 21.5),
    (published("4*, a = 0.25", "gof_4", a=0.25), False, 13.4, 5.4),
    (published("4*, a = 1", "gof_4", a=1), False, 54.8, 5.2),
    (published("4*, a = 2", "gof_4", a=2), False, 56.2, 3.1),
    (published("6*, a = 0", "gof_6_star"), True, 4.2, 4.0),
    (published("6*, a = 0.25", "gof_6_star", a=0.25), False, 5.6, 6.0),
    (published("6*, a = 1", "gof_6_star", a=1), False, 42.4, 13.6),
    (published("6*, a = 2", "gof_6_star", a=2), False, 80.0, 21.4),
]
REPLICATIONS = f"A test has {REPS} bootstrap replications."


def verdicts(sample, rng, statistics, options=None, **test_options):
    results = fit(sample, **options or {})
    return {
        name: rejects(results.spec_test(name, reps=REPS, seed=rng, **test_options))
        for name in statistics
    }


def sir_verdict(sample, rng):
    formula = f"y ~ {' + '.join(sample.theta.index)}"
    tests = plsim.dimension_test(formula, sample.data, slices=10)
    return {"sir": tests["pvalue"].iloc[1] <= LEVEL}


def rejections(run, design, true_model, percent, shortfalls, samples=SAMPLES):
    """Try both statistics after a default fit, and note where "cvm" lacks power."""
    statistics = ["cvm", "kernel"]
    draws = design.repeat(run, verdicts, samples, statistics=statistics)
    rates = [rate(draws[name]) for name in statistics]
    if not true_model and rates[0].value + rates[0].error < percent / 100:
        shortfalls.append((design, percent))
    return rates


def table_1(run, shortfalls):
    rows = []
    for (n, sigma), figures in TABLE_1.items():
        for a, printed in zip([0, 0.25, 0.5], figures, strict=True):
            name = f"n = {n}, s.d. {sigma}, a = {a}"
            design = published(name, "gof_1", n=n, sigma=sigma, a=a)
            paper = design.repeat(
                run,
                verdicts,
                PAPER_SAMPLES,
                "paper's settings",
                statistics=["cvm"],
                options=PAPER,
                region=REGION,
            )
            best = max(printed)
            ours = rejections(run, design, a == 0, best, shortfalls)
            rows.append([name, best, rate(paper["cvm"]), *ours])
    return Table(
        "gof_table1",
        "Xia, Li, Tong and Zhang, Table 1: rejections at 5%, in per cent",
        ["Design", "Published", "Paper's settings", "cvm", "kernel"],
        rows,
        f"""The model is true where a is 0. The published figure is the higher of those
        for the optimal and the cross-validated bandwidth. The paper's settings, run on
        fewer samples, are a Gaussian kernel, cross-validation and its region, but the
        linearised bootstrap. {REPLICATIONS}""",
    )


def discussion(run, shortfalls):
    rows = []
    for design, true_model, percent, sir_percent in DISCUSSION:
        samples = SAMPLES if true_model else REPLY_SAMPLES
        ours = rejections(run, design, true_model, percent, shortfalls, samples)
        sir = rate(design.repeat(run, sir_verdict, SIR_SAMPLES, "SIR")["sir"])
        model = "true" if true_model else "false"
        rows.append([design.name, model, percent, *ours, sir_percent, sir])
    return Table(
        "gof_discussion",
        "The discussion of Xia, Li, Tong and Zhang: rejections at 5%, in per cent",
        ["Example", "Model", "Published", "cvm", "kernel", "Published SIR", "SIR"],
        rows,
        f"""The published test is the reply's, with a cross-validated bandwidth. True
        models have the most samples. The SIR test of one dimension against more has the
        fewest. Its published figures are from the comment, or from the
        reply for the starred examples. {REPLICATIONS}""",
    )


def remedies(run, shortfalls):
    rows, others = [], ["sup", "projection"]
    for design, percent in shortfalls:
        draws = design.repeat(run, verdicts, SHORTFALL_SAMPLES, statistics=others)
        refits = design.repeat(
            run, verdicts, REFIT_SAMPLES, "refit", statistics=["cvm"], refit=True
        )
        rates = [*(rate(draws[name]) for name in others), rate(refits["cvm"])]
        rows.append([design.name, percent, *rates])
    return Table(
        "gof_remedies",
        "Where the cvm test has less power than published: rejections, in per cent",
        ["Design", "Published", *others, "cvm with refits"],
        rows or [["None", "", "", "", ""]],
        """These are the cells of the two tables of rejections in which "cvm" falls
        short by more than its Monte Carlo error. The refits run on fewer samples.""",
    )


def binary_data(name, subject, y, x, printed):
    """Test one index in two columns, by the paper's least squares and by a logit."""
    x, y = standardized(x), y.astype(float)
    paper = plsim.PLSIM(y, x).fit(**PAPER)
    default = plsim.GPLSIM(y, x, family=Binomial()).fit()
    rows = [["Published", *printed]]
    for label, results, options in [
        ("Paper's settings, with refits", paper, {"statistic": "cvm", "refit": True}),
        ("Default logit, cvm", default, {"statistic": "cvm"}),
        ("Default logit, kernel", default, {"statistic": "kernel"}),
    ]:
        test = results.spec_test(reps=DATA_REPS, seed=0, progress=False, **options)
        rows.append([label, *(f"{v:.3f}" for v in [*results.params, test.pvalue])])
    return Table(
        f"gof_{name}",
        f"Xia, Li, Tong and Zhang: is one index enough for {subject}?",
        ["Fit and test", *x.columns, "p-value"],
        rows,
        f"""There are {len(y)} rows and {DATA_REPS} bootstrap replications. Our columns
        are standardised; the paper does not give the scale of its own.""",
    )


def kyphosis():
    children = plsim.datasets.load("kyphosis").eval("end = start + number - 1")
    y, x = children["kyphosis"] == "present", children[["age", "end"]]
    subject = "kyphosis (the paper has two more rows)"
    return binary_data("kyphosis", subject, y, x, [0.941, 0.339, 0.003])


def depression(adults):
    y, x = adults["cases"], adults[["age", "income"]]
    return binary_data("depression", "depression", y, x, [0.463, 0.887, 0.613])


def study(run):
    shortfalls = []
    yield table_1(run, shortfalls)
    yield discussion(run, shortfalls)
    yield remedies(run, shortfalls)
    yield kyphosis()
    if (adults := run.read("depression")) is not None:
        yield depression(adults)
