"""A table of Roy's tests, one for each term of a formula."""

import importlib
from typing import Any

import numpy as np

from rarebook import _checks, _tables
from rarebook._numerics._logs import format_log
from rarebook._tables import Table
from rarebook._types import Seed
from rarebook.inference import _data
from rarebook.inference._linear import lengths, span
from rarebook.inference._resampling import Options
from rarebook.inference._roy import roy_test
from rarebook.inference._roy_results import RoyResult


class ManovaTable(dict[str, RoyResult]):
    """A dict from each term of a formula to its `RoyResult`. It prints as a table."""

    def __repr__(self) -> str:
        width = max(map(len, ["term", *self]))
        lines = [f"{'term':{width}}   df       root  effect size       pvalue  method"]
        for term, each in self.items():
            pvalue = "≤" * each.is_bound + format_log(each.log_pvalue)
            error = f", ± {e:.0%}" if 0 < (e := each.relative_error) < np.inf else ""
            lines.append(
                f"{term:{width}} {each.law.df_hypothesis:4d} {each.statistic:10.6g} "
                f"{each.effect_size:12.4f} {pvalue:>12}  {each.method}{error}"
            )
        return "\n".join(lines)


def manova_table(
    formula: str,
    data: Any,
    *,
    null: str = "robust",
    rows: str | None = None,
    nan_policy: str = "raise",
    floor: float | None = None,
    rng: Seed = None,
    progress: bool = False,
) -> ManovaTable:
    """Test each term of a formula by Roy's largest root.

    The tests are of type II: a term is adjusted for all those that do not contain it,
    and is compared with the error of the whole model. Cells may be unequal or empty.
    This needs formulaic, which comes with ``pip install "rarebook[formulas]"``.

    Parameters
    ----------
    formula : str
        Such as ``"y1 + np.log(y2) ~ a * b + x"``. A column of text or categories is a
        factor, and one of numbers is a covariate unless it is written ``C(dose)``. Put
        an odd name between backticks. A formula is run as Python code, so use only one
        that you trust.
    data : data frame, structured array or dict of columns
        One row for each observation. Only the columns in the formula matter.
    null, rows, nan_policy, floor, rng, progress
        As in `linear_hypothesis_test`.

    Returns
    -------
    ManovaTable
        In each result, B has a row for each of the term's levels or cells, adjusted as
        the test is.

    Examples
    --------
    >>> import rarebook as rb
    >>> from rarebook import teaching
    >>> formula = "u1 + du1 + u2 + du2 ~ type * treatment"
    >>> table = rb.manova_table(formula, teaching.load("headache"), null="gaussian")
    >>> round(table["type:treatment"].pvalue, 4)
    0.0988
    >>> contrast = {"treatment[T3]": 1, "treatment[Control]": -1}
    >>> low, high = table["treatment"].interval(contrast, {"u2": 1, "u1": -1})
    >>> low < 0 < high
    True
    """
    if not isinstance(formula, str):
        raise TypeError(f"formula must be text, not {type(formula).__name__}")
    options, frame = Options(null, rows, floor, rng), _frame(data)
    # Gaps go first, since a term such as center(x) depends on every row.
    specs = [side.model_spec for side in _matrices(formula, frame)]
    frame = frame.filter([*map(str, sorted(specs[0].variables | specs[1].variables))])
    gaps = Table("data", np.where(frame.isna(), np.nan, 0), [*frame])
    left, right = _matrices(formula, frame[_data.usable_rows([gaps], nan_policy)[1]])
    for factor in left.model_spec.factor_contrasts:
        _checks.real_array("data", frame.filter([str(factor)]))  # names a stray word
        raise TypeError(f"the response {factor} holds categories, not numbers")
    sides = (Table("data", np.array(side), [*side.columns]) for side in (left, right))
    y, x = _data.usable_rows([*sides], nan_policy)[0]
    X, terms = x.values / lengths(x.values), right.model_spec.term_indices
    whole, widest = span(X), max(terms, key=lambda term: len(terms[term]))
    need = f"for its terms, of which {widest} has {len(terms[widest]):,} levels"
    _data.require_size(y, whole.shape[1] + y.values.shape[1], 1, need)
    table = ManovaTable()
    for term in [each for each in terms if each.degree] or terms:
        others = [each for each in terms if not {*term.factors} <= {*each.factors}]
        known = X[:, [j for each in others for j in terms[each]]]
        own = Table(str(term), x.values[:, terms[term]], [*right.columns[terms[term]]])
        table[own.name] = roy_test(y, known, own, options, progress, whole=whole)
    return table


def _frame(data: Any) -> Any:
    """Return a pandas frame whose text is plain, and whose gaps are NaN."""
    if not hasattr(type(data), "iloc") and (names := _tables._labels(data)):
        data = {name: np.asarray(data[name]) for name in names}
    frame = importlib.import_module("pandas").DataFrame(data).rename(columns=str)
    frame = frame.reset_index(drop=True).infer_objects()
    if len(twice := frame.columns[frame.columns.duplicated()]):
        raise ValueError(f"data has two columns named {twice[0]!r}")
    for name, column in frame.items():
        if column.dtype.kind not in "iufc":
            frame[name] = column.astype(object).mask([*map(_data._is_missing, column)])
    return frame


def _matrices(formula: str, frame: Any) -> Any:
    """Return the responses, and the design with a column for every level and cell."""
    formulaic = importlib.import_module("formulaic")
    options = {"context": {}, "ensure_full_rank": False, "na_action": "ignore"}
    try:
        both = formulaic.model_matrix(formula, frame, **options)
        if both.lhs.shape[1] and both.rhs.shape[1]:
            return both.lhs, both.rhs
        fault = "a side is empty"
    except (formulaic.errors.FormulaicError, SyntaxError, AttributeError) as error:
        fault = str(error)
    raise ValueError(
        f"cannot use the formula: {fault}\nWrite it as 'y1 + y2 ~ a * b', with "
        f"backticks around a name like `dose (mg)`. The columns are {[*frame][:30]}"
    )
