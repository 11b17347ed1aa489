"""The result of a fit. Each method documents one task and hands it to the module that does it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from zilib._typing import Array
from zilib.errors import DataError, _unknown
from zilib.inference import (
    bootstrap,
    checks,
    delta,
    effects,
    intervals,
    measures,
    predict,
    residuals,
    smooth_tables,
    tables,
    wald,
)
from zilib.inference.bootstrap import Bootstrap
from zilib.inference.checks import Check
from zilib.inference.fit import Fit
from zilib.inference.wald import WaldTest
from zilib.results import saving
from zilib.results.summary import Summary, summarize

if TYPE_CHECKING:
    from numpy.random import Generator
    from numpy.typing import ArrayLike


_INTERVALS = ("wald", "profile")


@lru_cache(maxsize=64)
def _index(names: tuple[str, ...]) -> pd.Index:
    """Making an index of strings takes pandas as long as a small Newton step."""
    return pd.Index(names)


class Results:
    """A fitted model, as `fit`, `fit_arrays` and `load` return it.

    Examples
    --------
    >>> import zilib
    >>> fit = zilib.fit("visits ~ chronic | chronic", zilib.datasets.nmes1988(), "zinb")
    >>> list(fit.params.index)
    ['Intercept', 'chronic', 'zero_Intercept', 'zero_chronic', 'alpha_Intercept']
    >>> fit.status, fit.nobs
    ('interior', 4406)
    """

    def __init__(self, fit: Fit) -> None:
        self._fit = fit

    @property
    def family(self) -> str:
        """The name of the family."""
        return self._fit.family.name

    @property
    def formula(self) -> str | None:
        """The formula, or None for a fit to arrays."""
        return self._fit.recipe.formula

    @property
    def endog_names(self) -> str:
        """The name of the response, where packages that read statsmodels' results look for it."""
        return self._fit.estimates.response

    @property
    def links(self) -> dict[str, str]:
        """The link of each part."""
        return dict(zip(self._fit.family.part_names, self._fit.estimates.links, strict=True))

    @property
    def groups(self) -> tuple[int, ...] | None:
        """The groups' lower bounds, or None for exact counts."""
        return self._fit.family.groups

    @property
    def params(self) -> pd.Series:
        """The coefficients on the links' scales, parts in order, and then the rows of `random`."""
        return self._series(self._fit.params)

    @property
    def bse(self) -> pd.Series:
        """The standard errors; NaN where a coefficient is not `identified`."""
        return self._series(tables.standard_errors(self._fit.estimates))

    @property
    def tvalues(self) -> pd.Series:
        """The Wald statistics, `params / bse`; NaN for the rows of `random`."""
        statistics = self.params / self.bse
        statistics.iloc[self._fit.estimates.fixed :] = float("nan")
        return statistics

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values of the Wald statistics, from the normal or Student's t."""
        return self._series(delta.two_sided(self.tvalues.to_numpy(), self._fit.estimates.dof))

    @property
    def identified(self) -> pd.Series:
        """Whether each coefficient has an estimate. If not, its value only stands for a limit."""
        return self._series(self._fit.estimates.identified)

    @property
    def constants(self) -> pd.DataFrame:
        """The parts without covariates, on their natural scales, with 95% intervals."""
        return tables.constants(self._fit.estimates)

    @property
    def random(self) -> pd.DataFrame:
        """The random effects' standard deviations, then correlations, with 95% intervals."""
        return tables.spreads(self._fit.estimates)

    @property
    def edf(self) -> pd.Series:
        """Each smooth's effective degrees of freedom, in the formula's order; a line has 1."""
        return smooth_tables.edf(self._fit.estimates)

    @property
    def smooths(self) -> pd.DataFrame:
        """Each smooth's `edf` and tests: `pvalue` of no effect, `pvalue_straight` of a line."""
        return smooth_tables.table(self._fit.estimates)

    @property
    def llf(self) -> float:
        """The log-likelihood at the estimates, with all constants and without any penalty."""
        return self._fit.llf

    @cached_property
    def llnull(self) -> float:
        """The same with one constant in every part and no random effects; offsets stay."""
        return measures.llnull(self._fit)

    @property
    def prsquared(self) -> float:
        """McFadden's pseudo R-squared, `1 - llf / llnull`."""
        return 1 - self.llf / self.llnull if self.llnull else float("nan")

    @property
    def aic(self) -> float:
        """Akaike's information criterion. A smooth counts its `edf`, any other coefficient one."""
        return self._fit.aic

    @property
    def bic(self) -> float:
        """The Bayesian information criterion; with weights, the sample size is their sum."""
        return self._fit.bic

    @property
    def nobs(self) -> int:
        """The number of rows used, not counting those of weight zero."""
        return self._fit.estimates.nobs

    @property
    def df_model(self) -> float:
        """The number of coefficients beyond one for each part; a smooth counts its `edf`."""
        return self._fit.estimates.freedom - len(self._fit.family.parts)

    @property
    def df_resid(self) -> float:
        """`nobs` less the number of coefficients, counted in the same way."""
        return self.nobs - self._fit.estimates.freedom

    @property
    def status(self) -> str:
        """`"interior"`, `"boundary"` (the likelihood is highest at a limit) or `"failed"`."""
        return self._fit.status

    @property
    def converged(self) -> bool:
        """Whether the highest likelihood was reached, in the interior or on a boundary."""
        return self._fit.converged

    @property
    def messages(self) -> list[str]:
        """What the warnings of the fit said: which part, why, and what to do."""
        return list(self._fit.estimates.messages)

    @property
    def cov_type(self) -> str:
        """One of observed, expected, robust, clustered, stratified and jackknife."""
        return self._fit.estimates.cov_type

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of `params`, with NaN for coefficients that are not `identified`.

        Examples
        --------
        >>> import zilib
        >>> zilib.fit_arrays([1, 2, 3, 4], [[[1.0]] * 4], "poisson").cov_params().round(4).values
        array([[0.1]])
        """
        return pd.DataFrame(
            tables.covariance(self._fit.estimates), self._fit.names, self._fit.names
        )

    def __repr__(self) -> str:
        """Name the model and how the fit ended."""
        formula = f" {self.formula!r}" if self.formula else ""
        return f"<Results: {self.family}{formula}, {self.nobs} rows, {self.status}>"

    def __getstate__(self) -> dict[str, Any]:
        """Return plain data, which does not depend on the layout of zilib's classes."""
        return saving.to_pickle(self._fit)

    def __setstate__(self, plain: dict[str, Any]) -> None:
        """Rebuild the result from `__getstate__`."""
        self._fit = saving.from_pickle(plain)

    def _series(self, values: Array) -> pd.Series:
        return pd.Series(values, _index(tuple(self._fit.names)).view(), copy=True)

    @property
    def fittedvalues(self) -> pd.Series:
        """The overall mean of each row used, under the data's own index."""
        means: pd.Series = self.predict()
        return means

    def summary(self, *, level: float = 0.95) -> Summary:
        """Return the summary, which also has `as_html`, `as_markdown` and `as_latex`.

        Parameters
        ----------
        level : float
            The confidence level.

        Returns
        -------
        Summary

        Examples
        --------
        >>> import zilib
        >>> fit = zilib.fit("visits ~ chronic", zilib.datasets.nmes1988(), "zip")
        >>> print(fit.summary())
        Zero-inflated Poisson regression of visits
        ...
        The zero part (logit link) models the probability of a structural (excess) zero, ...
        """
        return summarize(self._fit, level)

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def _repr_markdown_(self) -> str:
        return self.summary().as_markdown()

    def tidy(self, *, level: float = 0.95) -> pd.DataFrame:
        """Return one row for each coefficient, with NaN for those that are not `identified`.

        Parameters
        ----------
        level : float
            The confidence level.

        Examples
        --------
        >>> import zilib
        >>> zilib.fit("visits ~ chronic", zilib.datasets.nmes1988(), "zip").tidy().round(2)
                         part       term  estimate    se       z  pvalue  lower  upper
        Intercept       count  Intercept      1.65  0.01  156.19     0.0   1.63   1.67
        chronic         count    chronic      0.15  0.00   35.17     0.0   0.14   0.16
        zero_Intercept   zero  Intercept     -1.72  0.04  -40.49     0.0  -1.80  -1.63
        """
        return tables.tidy(self._fit.estimates, level)

    def ratios(self, *, level: float = 0.95) -> pd.DataFrame:
        """Return rate ratios (log links) and odds ratios (logit links), laid out as by `tidy`.

        A ratio describes its own part, not the overall mean; for that see `contrast`.

        Parameters
        ----------
        level : float
            The confidence level.

        Examples
        --------
        >>> import zilib
        >>> fit = zilib.fit("visits ~ chronic | chronic", zilib.datasets.nmes1988(), "zip")
        >>> fit.ratios()["kind"].to_dict()
        {'chronic': 'rate ratio', 'zero_chronic': 'odds ratio'}
        """
        return tables.ratios(self._fit.estimates, level)

    def ranef(self, *, level: float = 0.95) -> pd.DataFrame:
        """Return each level's random effects: their most probable values, given the data.

        Parameters
        ----------
        level : float
            The level of the intervals. They allow for the error of the parameters too.

        Returns
        -------
        DataFrame
            A row for each `group`, `part`, `term` and `level`, with `estimate`, `se`, `lower` and
            `upper` on the scale of the part's link.

        Examples
        --------
        >>> import zilib
        >>> formula = "cbind(incidence, size - incidence) ~ period + (1 | herd)"
        >>> zilib.fit(formula, zilib.datasets.cbpp(), "binomial").ranef().head(2).round(2)
          group  part       term  level  estimate    se  lower  upper
        0  herd  prob  Intercept      1      0.59  0.41  -0.21   1.40
        1  herd  prob  Intercept      2     -0.30  0.42  -1.13   0.53
        """
        return tables.ranef(self._fit, level)

    def predict(
        self,
        newdata: Any = None,
        which: str = "mean",
        *,
        at: ArrayLike | None = None,
        interval: bool | Literal["symmetric"] = False,
        level: float = 0.95,
        random: Literal["fitted", "zero", "average"] = "fitted",
        trials: str | ArrayLike | None = None,
        offset: str | ArrayLike | None = None,
        exposure: str | ArrayLike | None = None,
    ) -> Any:
        """Predict for new data, or for the rows of the fit.

        Parameters
        ----------
        newdata : DataFrame, optional
            For a fit to arrays, a list of design matrices. Incomplete rows give NaN.
        which : str
            `"mean"` or `"variance"` of the response (of the exact count, if it is grouped);
            `"positive_mean"`, its mean given that it is not zero; `"prob_zero"`; `"pmf"`, `"cdf"`
            or `"quantile"`; a part's name, such as `"zero"`, for its natural scale, or
            `"zero_link"` for its linear predictor; and in some families further quantities, or
            `"posterior"`, the probability of class 1, or of an excess zero, given the response.
        at : list, optional
            The counts for `"pmf"` and `"cdf"`, or the probabilities for `"quantile"`.
        interval : bool or "symmetric"
            Add delta-method confidence intervals for the predicted quantity. They stay within its
            range, unless `"symmetric"` asks for the estimate plus and minus a margin.
        level : float
            The confidence level.
        random : {"fitted", "zero", "average"}
            Take any random effects as fitted to the row's level, or as zero, which describes a
            typical level, or average over their distribution, which describes the population. A
            level that the fit has not seen is averaged. The last two need no labels in `newdata`.
        trials, offset, exposure : str or array, optional
            For the new data; by default from the columns that the fit used.

        Returns
        -------
        Series or DataFrame
            A Series, or one column for each value of `at`. With an interval, the columns are
            `estimate`, `se`, `lower` and `upper`, and `at` becomes a second level of the index.

        Examples
        --------
        >>> import pandas as pd, zilib
        >>> fit = zilib.fit("visits ~ chronic | chronic", zilib.datasets.nmes1988(), "zinb")
        >>> new = pd.DataFrame({"chronic": [0, 4]})
        >>> fit.predict(new, "prob_zero", interval=True).round(2)
           estimate    se  lower  upper
        0      0.30  0.01   0.27   0.32
        1      0.07  0.00   0.06   0.08
        """
        known = {"trials": trials, "offset": offset, "exposure": exposure}
        return predict.predict(self._fit, newdata, which, at, interval, level, random, **known)

    def simulate(
        self,
        newdata: Any = None,
        *,
        draws: int = 1,
        rng: Generator | int | None = None,
        random: Literal["average", "fitted", "zero"] = "average",
        trials: str | ArrayLike | None = None,
        offset: str | ArrayLike | None = None,
        exposure: str | ArrayLike | None = None,
    ) -> pd.DataFrame:
        """Draw responses at the estimates, one column for each draw.

        Parameters
        ----------
        newdata, trials, offset, exposure
            As for `predict`.
        draws : int
            How many responses to draw for each row.
        rng : Generator or int, optional
            The source of the draws.
        random : {"average", "fitted", "zero"}
            Give each level new random effects in every draw; or keep the fitted ones, and draw
            only those of new levels; or set them to zero.

        Examples
        --------
        >>> import zilib
        >>> fit = zilib.fit("visits ~ chronic", zilib.datasets.nmes1988(), "zinb")
        >>> drawn = fit.simulate(draws=100, rng=1)
        >>> round(float((drawn == 0).mean().mean()), 2)  # the share of zeros
        0.15
        """
        known = {"trials": trials, "offset": offset, "exposure": exposure}
        return predict.simulate(self._fit, newdata, draws, rng, random, **known)

    def loglikeobs(
        self,
        newdata: Any = None,
        *,
        y: ArrayLike | None = None,
        trials: str | ArrayLike | None = None,
        offset: str | ArrayLike | None = None,
        exposure: str | ArrayLike | None = None,
    ) -> pd.Series:
        """Return the log-probability of each row's response; weights do not enter.

        For the rows of the fit, the sum, times any weights, is `llf`. For rows held out of the
        fit, the mean scores the model's predictions. An impossible response gives minus infinity.
        With random effects it needs `newdata`, whose rows are taken as by `predict`.

        Parameters
        ----------
        newdata, trials, offset, exposure
            As for `predict`.
        y : array, optional
            The responses; by default from the column that the fit used.

        Examples
        --------
        >>> import zilib
        >>> data = zilib.datasets.nmes1988()
        >>> fit = zilib.fit("visits ~ chronic", data[::2], "zinb")
        >>> round(float(fit.loglikeobs(data[1::2]).mean()), 2)
        -2.79
        """
        known = {"trials": trials, "offset": offset, "exposure": exposure}
        return measures.loglikeobs(self._fit, newdata, y, **known)

    def marginal_effects(
        self,
        variables: str | Sequence[str] | None = None,
        *,
        by: str | ArrayLike | None = None,
        newdata: Any = None,
        which: str = "mean",
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Return average marginal effects, through every part and term that a variable enters.

        A numeric variable gets its average slope. A factor gets the average difference of each
        level from the first, as does a variable that is always 0 or 1.

        Here and in `contrast`, `means` and `pairwise`, random effects are averaged over, so the
        result describes the population of groups. The exception is a grouping factor whose levels
        are singled out, by `by` or as the variable that is set. Each level then has its own fitted
        effects, and those of any factor in which it is nested, and the intervals include their
        uncertainty.

        Parameters
        ----------
        variables : str or list of str, optional
            Columns of the data; by default all that the formula's right-hand sides use.
        by : str or array, optional
            A column, or a label for each row: average within the rows of each of its levels, which
            become the last level of the index.
        newdata : DataFrame, optional
            The rows to average over; by default those of the fit, with their weights.
        which : str
            The overall mean, or another prediction that takes no `at`.
        level : float
            The confidence level.

        Warns
        -----
        BoundaryWarning
            If a variable enters a part that ran to a step, whose jump a slope leaves out.
        DataWarning
            If an average rests on random effects far beyond those of the groups in the data, or on
            a spline or polynomial beyond the range of its data.

        Examples
        --------
        >>> import zilib
        >>> fit = zilib.fit("visits ~ health + chronic | chronic", zilib.datasets.nmes1988(), "zip")
        >>> fit.marginal_effects()[["effect", "estimate", "se"]].round(2)
                                          effect  estimate    se
        health[T.poor]            poor - average      1.76  0.12
        health[T.excellent]  excellent - average     -1.45  0.13
        chronic                            slope      1.09  0.04
        """
        return effects.marginal_effects(self._fit, variables, newdata, which, level, by)

    def contrast(
        self,
        first: Mapping[str, Any],
        second: Mapping[str, Any],
        *,
        by: str | ArrayLike | None = None,
        newdata: Any = None,
        which: str = "mean",
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Compare the average prediction under two settings of some variables.

        Parameters
        ----------
        first, second : dict
            Values by column: one for all rows, or an array. Other columns stay as observed. The
            column of the trials, offset or exposure may be set too: an exposure of 1 gives rates.
        by, newdata, which, level
            As for `marginal_effects`.

        Returns
        -------
        DataFrame
            The rows `first`, `second`, `difference` (first less second) and `ratio`. With `by`, one
            row for each level: the difference, then the columns `first`, `second`, `ratio`,
            `ratio_lower` and `ratio_upper`.

        Examples
        --------
        >>> import zilib
        >>> fit = zilib.fit("visits ~ health + chronic | chronic", zilib.datasets.nmes1988(), "zip")
        >>> fit.contrast({"health": "poor"}, {"health": "average"})[["estimate", "se"]].round(2)
                    estimate    se
        first           7.36  0.12
        second          5.60  0.05
        difference      1.76  0.12
        ratio           1.31  0.02
        """
        return effects.contrast(self._fit, first, second, newdata, which, level, by)

    def means(
        self,
        variable: str,
        *,
        values: Sequence[Any] | None = None,
        by: str | ArrayLike | None = None,
        newdata: Any = None,
        which: str = "mean",
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Return the average prediction with a variable set to each of its levels in every row.

        Parameters
        ----------
        variable : str
            A column of the data, or a grouping factor such as `"site"` or `"site:plot"`.
        values : list, optional
            The values to set; by default the levels of a factor.
        by, newdata, which, level
            As for `marginal_effects`.

        Returns
        -------
        DataFrame
            One row for each value, with the columns of `contrast`; a mean has no test.

        Examples
        --------
        >>> import zilib
        >>> fit = zilib.fit("visits ~ health + chronic | chronic", zilib.datasets.nmes1988(), "zip")
        >>> fit.means("health")[["estimate", "lower", "upper"]].round(2)
                   estimate  lower  upper
        health
        average        5.60   5.50   5.71
        poor           7.36   7.13   7.60
        excellent      4.15   3.91   4.41
        """
        return effects.means(self._fit, variable, values, newdata, which, level, by)

    def pairwise(
        self,
        variable: str,
        adjust: str | None = "holm",
        *,
        scale: str = "difference",
        values: Sequence[Any] | None = None,
        by: str | ArrayLike | None = None,
        newdata: Any = None,
        which: str = "mean",
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Compare every two of `means`, the earlier level first, allowing for their number.

        Parameters
        ----------
        variable : str
            A column of the data.
        adjust : {"holm", "bonferroni", "sidak", "tukey", "fdr", "none"}
            How the p-values are adjusted, within each level of `by`. Unless it is `"none"`, the
            intervals hold all at once; for `"holm"` and `"fdr"` they are Bonferroni's.
        scale : {"difference", "ratio"}
            A ratio is tested and bounded on the log scale.
        values, by, newdata, which, level
            As for `means`.

        Returns
        -------
        DataFrame
            One row for each pair, with the columns of `contrast`.

        Examples
        --------
        >>> import zilib
        >>> fit = zilib.fit("visits ~ health + chronic | chronic", zilib.datasets.nmes1988(), "zip")
        >>> fit.pairwise("health", scale="ratio")[["estimate", "lower", "upper"]].round(2)
                             estimate  lower  upper
        health
        average / poor           0.76   0.73   0.79
        average / excellent      1.35   1.25   1.45
        poor / excellent         1.77   1.63   1.93
        """
        return effects.pairwise(
            self._fit, variable, values, newdata, which, level, by, adjust, scale
        )

    def check(self, draws: int = 499, *, rng: Generator | int | None = None) -> Check:
        """Test the zeros, the dispersion and the upper tail against responses drawn from the fit.

        Parameters
        ----------
        draws : int
            How many data sets to draw. The smallest p-value is 2 / (draws + 1).
        rng : Generator or int, optional
            The source of the draws.

        Returns
        -------
        Check
            A frame with the rows `zeros` (their number), `dispersion` (the mean squared Pearson
            residual) and `upper_tail` (the number of rows above their own 99% quantile), and the
            columns `observed`, `expected`, `ratio` and the two-sided `pvalue`. That is 1 for what
            a model fits by construction, as a hurdle does the zeros.

        Examples
        --------
        >>> import zilib
        >>> fit = zilib.fit("End ~ Begin", zilib.datasets.dmft(), "poisson")
        >>> fit.check(rng=1)[["observed", "expected"]].round(1)
                    observed  expected
        test
        zeros          231.0     184.3
        dispersion       1.1       1.0
        upper_tail       4.0       5.4
        """
        return checks.check(self._fit, draws, rng)

    def vif(self) -> pd.DataFrame:
        """Return how much the other terms of its part inflate the variance of each term.

        The columns are the generalised `vif`, the term's `df`, and `se_factor`, the (2 df)-th root
        of the first, which compares terms of any size. They come from the fit's own covariance.

        Examples
        --------
        >>> import zilib
        >>> data = zilib.datasets.nmes1988()
        >>> zilib.fit("visits ~ health + chronic | age + school", data, "zip").vif().round(2)
                        vif  df  se_factor
        part  term
        count health   1.17   2       1.04
              chronic  1.17   1       1.08
        zero  age      1.03   1       1.02
              school   1.03   1       1.02
        """
        return measures.vif(self._fit)

    def residuals(self, kind: str = "quantile", *, rng: Generator | int | None = None) -> pd.Series:
        """Return each row's residual; weights do not enter.

        With random effects, quantile and Pearson residuals are taken given one draw of the effects
        from their posterior, because the fitted effects would make them too small. The effects of
        a level with one row are averaged over instead; that row's quantile residual is its rank
        among 1,999 simulated responses, and so rarely exceeds 4. Response residuals are the
        responses less `fittedvalues`.

        Parameters
        ----------
        kind : {"quantile", "pearson", "response"}
            Randomized quantile residuals are standard normal if the model is right. The other two
            score a grouped response by its group's lower bound.
        rng : Generator or int, optional
            The source of the randomization, and of the draw. Without one, Pearson residuals use a
            fixed seed.

        Examples
        --------
        >>> import zilib
        >>> fit = zilib.fit("visits ~ chronic | chronic", zilib.datasets.nmes1988(), "zinb")
        >>> round(float(fit.residuals(rng=1).std()), 1)
        1.0
        """
        return residuals.residuals(self._fit, kind, rng)

    @property
    def resid(self) -> pd.Series:
        """The response less its fitted mean: `residuals("response")`."""
        return self.residuals("response")

    @property
    def resid_pearson(self) -> pd.Series:
        """The Pearson residuals, which are in standard deviations: `residuals("pearson")`."""
        return self.residuals("pearson")

    def influence(self) -> pd.DataFrame:
        """Return each row's `leverage`, `cooks_distance` and one `dfbetas_` for each coefficient.

        A dfbetas is the first-order change in a coefficient from including the row, in standard
        errors. Cook's distance is the squared length of that change, for each free coefficient.

        Examples
        --------
        >>> import zilib
        >>> fit = zilib.fit("visits ~ chronic", zilib.datasets.nmes1988(), "poisson")
        >>> round(float(fit.influence()["leverage"].sum()), 6)
        2.0
        """
        return residuals.influence(self._fit)

    def frequencies(self, bins: ArrayLike | None = None) -> pd.DataFrame:
        """Return the `observed` and `expected` number of rows with each count, weighted.

        With random effects, `expected` describes new responses from the same groups. It is averaged
        over the posterior of the effects, by a simulation with a fixed seed.

        Parameters
        ----------
        bins : list of int, optional
            Lower bounds, starting at 0; the last bin is open.

        Examples
        --------
        >>> import zilib
        >>> fit = zilib.fit("visits ~ chronic", zilib.datasets.nmes1988(), "hurdle_poisson")
        >>> fit.frequencies([0, 1]).round(2).loc[0].tolist()
        [683.0, 683.0]
        """
        return residuals.frequencies(self._fit, bins)

    def conf_int(
        self,
        alpha: float | None = None,
        *,
        level: float = 0.95,
        method: str = "wald",
        names: str | Sequence[str] | None = None,
    ) -> pd.DataFrame:
        """Return intervals for `params`, in the columns `lower` and `upper`.

        Parameters
        ----------
        alpha : float, optional
            One minus the level, as statsmodels takes it.
        level : float
            The confidence level.
        method : {"wald", "profile"}
            A profile-likelihood interval holds the values that a likelihood-ratio test would not
            reject. It exists on a boundary too, where an end is infinite, but not for a fit with a
            robust covariance.
        names : str or list of str, optional
            The coefficients wanted; by default all.

        Examples
        --------
        >>> import zilib
        >>> fit = zilib.fit_arrays([1, 2, 3, 4], [[[1.0]] * 4], "poisson")
        >>> fit.conf_int().round(2).values
        array([[0.3 , 1.54]])
        >>> fit.conf_int(method="profile").round(2).values
        array([[0.23, 1.48]])
        """
        if alpha is not None:
            if not isinstance(alpha, float) or not 0 < alpha < 1 or level != 0.95:
                raise DataError("Give either `alpha`, such as 0.05, or `level`, such as 0.95.")
            level = 1 - alpha
        if not isinstance(method, str) or method not in _INTERVALS:
            raise _unknown("method", method, _INTERVALS)
        at = intervals.positions(names, self._fit.names)
        if method == "profile":
            return intervals.profile_intervals(self._fit, at, level)
        return tables.tidy(self._fit.estimates, level).iloc[at, -2:]

    def wald_test(
        self,
        hypothesis: str | Sequence[str] | Mapping[str, float] | ArrayLike,
        *,
        value: ArrayLike | None = None,
        level: float = 0.95,
    ) -> WaldTest:
        """Test linear equations in the coefficients jointly, with the fit's own covariance.

        Parameters
        ----------
        hypothesis : str, list of str, dict or matrix
            Equations in the names of `params`, split by commas, such as `"age = 2 * zero_age"` or
            `"a = b = 0"`; an expression alone is set to zero. Or a dict from expressions to their
            values, or a matrix with a column for each coefficient. Text is parsed, never run.
        value : array, optional
            What the matrix times `params` equals; zero by default.
        level : float
            For the interval of each equation's left side less its right.

        Returns
        -------
        WaldTest

        Examples
        --------
        >>> import zilib
        >>> fit = zilib.fit("visits ~ health + chronic", zilib.datasets.nmes1988(), "negbin")
        >>> round(fit.wald_test("health[T.poor] = -health[T.excellent]").pvalue, 2)
        0.4
        """
        return wald.wald_test(self._fit, hypothesis, value, level)

    def wald_test_terms(self) -> pd.DataFrame:
        """Test each term as a whole: in each part, and under `"all"` in every part that has it.

        Each test keeps all other terms, so that of a main effect within an interaction depends on
        how the other variable is coded. A term with a coefficient that is not `identified` has NaN.

        Examples
        --------
        >>> import zilib
        >>> fit = zilib.fit("visits ~ health | health", zilib.datasets.nmes1988(), "zip")
        >>> fit.wald_test_terms()["df"].to_dict()
        {('count', 'health'): 2, ('zero', 'health'): 2, ('all', 'health'): 4}
        """
        return wald.wald_test_terms(self._fit)

    def bootstrap(
        self,
        resamples: int = 999,
        *,
        kind: str | None = None,
        rng: Generator | int | None = None,
        progress: bool = True,
    ) -> Bootstrap:
        """Refit the model to resamples, for standard errors and percentile intervals.

        Parameters
        ----------
        resamples : int
            A 95% interval needs at least 39.
        kind : {"case", "cluster", "parametric"}, optional
            Draw observations; or clusters within their strata; or new responses from the fit. The
            default is `"cluster"` for a fit with `cluster` or `strata`, and otherwise `"case"`.
            With random effects the clusters are the outermost groups, and the default is
            `"cluster"`, or `"parametric"` if factors are crossed.
        rng : Generator or int, optional
            The source of the resamples.
        progress : bool
            Whether a run that takes over a second shows a bar.

        Returns
        -------
        Bootstrap

        Warns
        -----
        BoundaryWarning
            If the fit, or more than one resample in a hundred, is on a boundary.
        ConvergenceWarning
            If more than one resample in a hundred cannot be fitted.
        UserWarning
            If a stratum has only one sampling unit.

        Examples
        --------
        >>> import zilib
        >>> fit = zilib.fit("End ~ Begin", zilib.datasets.dmft(), "poisson")
        >>> fit.bootstrap(99, rng=1).counts
        {'interior': 99, 'boundary': 0, 'failed': 0}
        """
        return bootstrap.bootstrap(self, resamples, kind, rng, progress)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit, without its rows, to a JSON file that `zilib.load` reads.

        Parameters
        ----------
        path : str or Path
            The file to write; one that exists is replaced.

        Examples
        --------
        >>> import pathlib, tempfile, zilib
        >>> fit = zilib.fit("visits ~ chronic", zilib.datasets.nmes1988(), "zip")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     fit.save(pathlib.Path(folder, "fit.json"))
        ...     zilib.load(pathlib.Path(folder, "fit.json"))
        <Results: zip 'visits ~ chronic', 4406 rows, interior>
        """
        saving.write(self._fit, path)
